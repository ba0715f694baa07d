//! The Rust caller: podtable's client beside the `redis` crate's multiplexed connection, both on one thread of Tokio's.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use podtable_client::Client;
use podtable_e2e::cpu_time;
use redis::AsyncCommands;
use serde::{Deserialize, Serialize};
use serde_json::json;

const WARM_UP: Duration = Duration::from_millis(500);
/// Calls between two looks at the clock.
const BATCH: u64 = 64;

#[derive(Deserialize, Serialize)]
struct Row {
    id: u64,
    text: String,
}

fn row(id: u64) -> Row {
    Row { id, text: "x".repeat(100) }
}

/// `call` gives the id of the row that it has read or written.
async fn measure(rows: u64, length: Duration, mut call: impl AsyncFnMut(u64) -> Result<Option<u64>>) -> Result<()> {
    let cpu = || cpu_time(std::process::id().cast_signed());
    let mut state = 1u64;
    let mut figures = json!(null);
    for length in [WARM_UP, length] {
        let began = Instant::now();
        let cpu_before = cpu();
        let mut calls = 0;
        while began.elapsed() < length {
            for _ in 0..BATCH {
                state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                let id = (state >> 33) % rows;
                ensure!(call(id).await? == Some(id), "the answer for {id} is wrong");
            }
            calls += BATCH;
        }
        let [seconds, cpu_seconds] = [began.elapsed(), cpu() - cpu_before].map(|time| time.as_secs_f64());
        figures = json!({"calls": calls, "seconds": seconds, "cpuSeconds": cpu_seconds});
    }
    println!("{figures}");
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
pub async fn run(work: &str, target: &str, rows: u64, length: Duration) -> Result<()> {
    if !work.starts_with("redis-") {
        let table = Client::from_env()?.table::<u64, Row>(target);
        return match work {
            "get" => measure(rows, length, async |id| Ok(table.get(&id).await?.map(|row| row.id))).await,
            "put" => measure(rows, length, async |id| Ok(Some(table.put(&row(id)).await?.row.id))).await,
            _ => bail!("there is no work {work:?}"),
        };
    }
    let url = if target.starts_with('/') { format!("redis+unix://{target}") } else { target.to_owned() };
    let mut redis = redis::Client::open(url)?.get_multiplexed_async_connection().await?;
    if work == "redis-get" {
        let get = async |id| {
            let json: Vec<u8> = redis.get(format!("row:{id}")).await?;
            Ok(Some(serde_json::from_slice::<Row>(&json)?.id))
        };
        return measure(rows, length, get).await;
    }
    let set = async |id| {
        let () = redis.set(format!("row:{id}"), serde_json::to_vec(&row(id))?).await?;
        Ok(Some(id))
    };
    measure(rows, length, set).await
}
