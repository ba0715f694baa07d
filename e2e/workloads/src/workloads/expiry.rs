//! A row is there until its time to live is over, is not read after that, and is deleted in the end.

use std::time::Duration;

use http::Method;
use rand::Rng;
use serde::Serialize;
use serde_json::json;

use crate::history::number;
use crate::manifests::strong_numbers;
use crate::{Caller, Excuses, Timed, Workload};

/// How far a pod's idea of the store's time may be off. It hears the time over the network, and saves it to the second.
const SLACK: i64 = 2_500_000;

#[derive(Serialize)]
struct Lifetime {
    /// With the time to live, in microseconds.
    write: Timed<i64>,
    /// With whether it found the row.
    read: Timed<bool>,
}

#[derive(Default, Serialize)]
pub struct Expiry {
    lifetimes: Vec<Lifetime>,
    /// In the end, once all have had the time to expire.
    rows_left: u64,
}

impl Workload for Expiry {
    const NAME: &str = "expiring rows";
    const CALLERS: usize = 3;

    fn manifests() -> String {
        strong_numbers("sessions")
    }

    async fn turn(caller: &mut Caller<Self>) {
        let path = format!("tables/sessions/rows/{}", caller.new_id());
        let ttl_ms = caller.random.random_range(100..6_000);
        let write = caller.call(Method::PUT, &format!("{path}?ttl={ttl_ms}ms"), json!({})).await;
        if !write.is_done() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(caller.random.random_range(0..6_000))).await;
        let read = caller.get(&format!("{path}?consistency=linearizable")).await;
        if read.is_done() {
            let lifetime = Lifetime { write: write.about(ttl_ms * 1_000), read: read.about(read.what.status == 200) };
            caller.history().lifetimes.push(lifetime);
        }
    }

    async fn finish(caller: &mut Caller<Self>) -> Result<(), String> {
        tokio::time::sleep(Duration::from_secs(7)).await;
        let table = caller.get("tables/sessions?consistency=linearizable").await.what.success()?;
        caller.history().rows_left = number(&table["rows"]);
        Ok(())
    }

    fn successes(&self) -> usize {
        self.lifetimes.len()
    }

    fn violations(&self, excuses: &Excuses) -> Vec<String> {
        if excuses.wrong_store_time {
            return Vec::new();
        }
        let mut violations = Vec::new();
        for Lifetime { write, read } in &self.lifetimes {
            let too_early_by = write.began + write.what - read.ended;
            let too_late_by = read.began - (write.ended + write.what);
            if !read.what && too_early_by > SLACK && !excuses.lost_commits {
                violations.push(format!("a row was gone {} ms before its time", too_early_by / 1_000));
            }
            if read.what && too_late_by > SLACK {
                violations.push(format!("a row was read {} ms after its time", too_late_by / 1_000));
            }
        }
        violations.extend((self.rows_left > 0).then(|| format!("{} expired rows were not deleted", self.rows_left)));
        violations
    }
}

#[test]
fn rows_that_expire_early_or_late_are_caught() {
    use crate::history::planting::{assert_caught, at};
    fn lifetime(read_at_seconds: i64, is_found: bool) -> Lifetime {
        let done = crate::Told::Done;
        Lifetime { write: at(0, done, 5_000_000), read: at(read_at_seconds * 1_000_000, done, is_found) }
    }
    assert_caught::<Expiry>(
        || Expiry { lifetimes: vec![lifetime(1, true), lifetime(9, false)], rows_left: 0 },
        &[
            (|history| history.lifetimes.push(lifetime(1, false)), "before its time"),
            (|history| history.lifetimes.push(lifetime(9, true)), "after its time"),
            (|history| history.rows_left = 1, "were not deleted"),
        ],
    );
}
