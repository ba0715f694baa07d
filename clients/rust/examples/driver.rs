//! Takes the shared scenarios' commands, one JSON object a line. `e2e/tests/processes/clients.rs` describes them.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use podtable_client::{CachedTable, Client, Error, Patch, Query, Result, Watch, Write};
use serde::{Deserialize, Serialize};
use serde_json::{Value, from_value, json};

#[derive(Default, Deserialize, Serialize)]
struct Item {
    id: i64,
    name: String,
    n: i64,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Command {
    op: String,
    table: String,
    id: i64,
    row: Item,
    revision: Option<u64>,
    count: usize,
    body: Value,
}

async fn obey(client: &Client, cached: &mut Option<CachedTable<i64, Item>>, command: Command) -> Result<Value> {
    let Command { op, table, id, row, revision, count, body } = command;
    let (table, queue, topic) =
        (client.table::<i64, Item>(&table), client.queue::<String>("jobs"), client.topic::<String>("news"));
    Ok(match (op.as_str(), &*cached) {
        ("put", _) => json!(table.writing(Write { if_revision: revision, ttl: None }).put(&row).await?.revision),
        ("get", _) => json!(table.get(&id).await?),
        ("delete", _) => json!(table.delete(&id).await?),
        ("increment", _) => json!(table.patch(&id, Patch::default().increment("n", 1)).await?.row.n),
        ("query", _) => json!(table.query(Query::default().from(id).page_size(3)).try_collect::<Vec<_>>().await?),
        ("transfer", _) => {
            let transfer = client.transaction(async |transaction| {
                let from = transaction
                    .get(&table, &id)
                    .await?
                    .filter(|from| from.n > 0)
                    .ok_or(Error::Misuse("empty".into()))?;
                let total: i64 =
                    transaction.query(&table, Query::default().page_size(1)).await?.iter().map(|item| item.n).sum();
                transaction.put(&table, &Item { n: from.n - 1, ..from })?;
                transaction.patch(&table, &0, Patch::default().increment("n", 1))?;
                transaction.enqueue(&queue, &"moved".into()).map(|()| total)
            });
            transfer.await.map_or_else(
                |error| if matches!(error, Error::Misuse(_)) { Ok(json!("empty")) } else { Err(error) },
                |total| Ok(json!(total)),
            )?
        }
        ("watch", _) => {
            let watch = table.watch(Watch { after: revision, initial: revision.is_none(), filter: None });
            let changes = watch.map_ok(|event| {
                futures::stream::iter(event.changes).map(|change| Ok::<_, Error>(json!([change.op, change.key])))
            });
            changes.try_flatten().take(count).try_collect::<Vec<_>>().await?.into()
        }
        ("publish", _) => json!(topic.publish(&from_value(body)?, &["a"]).await?),
        ("follow", _) => json!(
            topic.follow(revision, &["a"]).map_ok(|message| message.body).take(count).try_collect::<Vec<_>>().await?
        ),
        ("enqueue", _) => json!(queue.add(&from_value(body)?).await?),
        ("work", _) => {
            let (done, mut handled) = (tokio::sync::Notify::new(), Vec::new());
            let working = queue.work(Duration::from_secs(2), async |job| {
                handled.push(json!([job.body, job.deliveries]));
                match (job.body.as_str(), job.deliveries) {
                    ("flaky", 1) => return Err("not yet"),
                    ("slow", _) => tokio::time::sleep(Duration::from_secs(3)).await,
                    ("last", _) => done.notify_one(),
                    _ => {}
                }
                Ok(())
            });
            tokio::select! { ended = working => ended?, () = done.notified() => {} }
            handled.into()
        }
        ("cache", _) => json!(cached.insert(table.cached().await?).rows().len()),
        ("cachedPut", Some(cached)) => json!(cached.put(&row).await.map(|_| cached.get(&row.id))?.as_deref()),
        ("cachedDelete", Some(cached)) => json!(cached.delete(&id).await.map(|_| cached.get(&id))?.as_deref()),
        ("cachedGet", Some(cached)) => json!({"row": cached.get(&id).as_deref(), "stale": cached.is_stale()}),
        _ => return Err(Error::Misuse(op)),
    })
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (client, mut cached) =
        (Client::from_env()?.retry_for(Duration::from_secs(std::env::var("RETRY_SECONDS")?.parse()?)), None);
    while let Some(line) = tokio::task::spawn_blocking(|| std::io::stdin().lines().next()).await? {
        let answer = obey(&client, &mut cached, serde_json::from_str(&line?)?).await;
        println!("{}", answer.unwrap_or_else(|error| json!({"error": error.code().unwrap_or("unreachable")})));
    }
    Ok(())
}
