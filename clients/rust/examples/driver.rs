//! Takes the shared scenarios' commands, one JSON object a line. `e2e/tests/processes/clients.rs` describes them.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use podtable_client::{CachedTable, Client, Error, NEVER, Patch, Query, Result, Watch, Write};
use serde::{Deserialize, Serialize};
use serde_json::{Value, from_value, json};

#[derive(Default, Deserialize, Serialize)]
struct Item {
    id: i64,
    name: String,
    n: i64,
}

#[derive(Default, Deserialize, Serialize)]
struct Profile {
    id: i64,
    #[serde(rename = "nick", skip_serializing_if = "Option::is_none")]
    nickname: Option<String>,
    n: i64,
}

#[derive(Default)]
struct Caches {
    items: Option<CachedTable<i64, Item>>,
    plain: Option<CachedTable<Value, Value>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Command {
    op: String,
    table: String,
    id: i64,
    row: Item,
    revision: Option<u64>,
    count: usize,
    body: Value,
    how: String,
    key: Value,
    page_size: Option<u32>,
    ids: Vec<i64>,
    keys: Vec<Value>,
    rounds: usize,
    socket_every: usize,
    from: i64,
}

fn bumped(profile: Option<Profile>) -> Profile {
    let profile = profile.unwrap_or_default();
    Profile { n: profile.n + 1, ..profile }
}

fn n_or_code(read: Result<Value>) -> Value {
    read.unwrap_or_else(|error| error.code().unwrap_or("unreachable").into())
}

/// The commands of `clients/mapped.rs`.
async fn obey_with_gets(client: &Client, command: Command) -> Result<Value> {
    let Command { op, table: name, id, ids, keys, rounds, socket_every, from, count, .. } = command;
    let items = client.table::<i64, Item>(&name);
    let mut read = Vec::new();
    match op.as_str() {
        "getMany" => return Ok(json!(items.get_many(&ids).await?)),
        "getKeys" => {
            for key in &keys {
                let row = client.table::<Value, Value>(&name).get(key).await;
                read.push(n_or_code(row.map(|row| row.unwrap_or_default()["n"].clone())));
            }
        }
        "putAndGet" => {
            for n in (from..).take(count) {
                items.put(&Item { id, name: String::new(), n }).await?;
                read.push(json!(items.get(&id).await?.map(|item| item.n)));
            }
        }
        _ => {
            for (number, id) in (1usize..).zip(ids.iter().cycle().take(rounds * ids.len())) {
                let item = match number.is_multiple_of(socket_every) {
                    true => items.lookup(id).await.map(|mut found| found.rows.pop()),
                    false => items.get(id).await,
                };
                read.push(n_or_code(item.map(|item| json!(item.map(|item| item.n)))));
            }
        }
    }
    Ok(read.into())
}

/// The commands of `clients/tables.rs`.
async fn obey_on_table(
    client: &Client,
    cached: &mut Option<CachedTable<Value, Value>>,
    command: Command,
) -> Result<Value> {
    let Command { op, table: name, id, row, count, how, key, page_size, .. } = command;
    let items = client.table::<i64, Item>(&name);
    let profiles = client.table::<i64, Profile>(&name);
    let plain = client.table::<Value, Value>(&name);
    let lasting = items.writing(Write { ttl: Some(NEVER), if_revision: None });
    let limited = page_size.into_iter().fold(Query::default().limit(count), Query::page_size);
    Ok(match (op.as_str(), how.as_str()) {
        ("bump", "plain") => {
            let mut stored = plain.get(&json!(id)).await?.unwrap_or_default();
            let n = stored["n"].as_i64().unwrap_or_default();
            stored["n"] = json!(n + 1);
            plain.put(&stored).await.map(|_| Value::Null)?
        }
        ("bump", "cached") => {
            let profile = bumped(profiles.get(&id).await?);
            let copy = profiles.cached().await?;
            copy.put(&profile).await?;
            Value::Null
        }
        ("bump", "transaction") => {
            let bump = client.transaction(async |transaction| {
                let profile = bumped(transaction.get(&profiles, &id).await?);
                transaction.put(&profiles, &profile)
            });
            bump.await?;
            Value::Null
        }
        ("bump", _) => {
            let profile = bumped(profiles.get(&id).await?);
            profiles.put(&profile).await.map(|_| Value::Null)?
        }
        ("putMixed", _) => {
            let others = client.table::<i64, Item>("rows");
            let puts = client.transaction(async |transaction| {
                transaction.put(&items, &row)?;
                transaction.put(&profiles, &Profile { id, ..Profile::default() })?;
                transaction.put(&others, &row)
            });
            puts.await?;
            Value::Null
        }
        ("limit", "transaction") => {
            let rows = client.transaction(async |transaction| transaction.query(&items, limited.clone()).await).await?;
            json!(rows)
        }
        ("limit", _) => json!(items.query(limited).try_collect::<Vec<_>>().await?),
        ("getAll", "transaction") => {
            let rows = client.transaction(async |transaction| transaction.get_all(&items, &id).await).await?;
            json!(rows)
        }
        ("getAll", _) => json!(items.get_all(&id).await?),
        ("getBag", _) => match items.get(&id).await {
            Ok(found) => json!(found),
            Err(error) => json!(error.to_string()),
        },
        ("lookup", _) => {
            let found = items.lookup(&id).await?;
            json!({"rows": found.rows, "stale": found.is_stale})
        }
        ("putForEver", "transaction") => {
            client.transaction(async |transaction| transaction.put(&lasting, &row)).await?;
            Value::Null
        }
        ("putForEver", _) => lasting.put(&row).await.map(|_| Value::Null)?,
        ("cachePlain", _) => json!(cached.insert(plain.cached().await?).rows().len()),
        ("cachedFind", "native") => {
            let native: (String, f64, String) = from_value(key)?;
            json!(cached.as_ref().and_then(|cached| cached.find(&native)).as_deref())
        }
        ("cachedFind", _) => json!(cached.as_ref().and_then(|cached| cached.find(&key)).as_deref()),
        _ => return Err(Error::Misuse(op)),
    })
}

async fn obey(client: &Client, caches: &mut Caches, line: &str) -> Result<Value> {
    let Command { op, table, id, row, revision, count, body, .. } = serde_json::from_str::<Command>(line)?;
    let cached = &mut caches.items;
    let table = client.table::<i64, Item>(&table);
    let queue = client.queue::<String>("jobs");
    let topic = client.topic::<String>("news");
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
            let done = tokio::sync::Notify::new();
            let mut handled = Vec::new();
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
        ("gets" | "getKeys" | "getMany" | "putAndGet", _) => {
            obey_with_gets(client, serde_json::from_str(line)?).await?
        }
        _ => obey_on_table(client, &mut caches.plain, serde_json::from_str(line)?).await?,
    })
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let client = Client::from_env()?.retry_for(Duration::from_secs(std::env::var("RETRY_SECONDS")?.parse()?));
    let mut caches = Caches::default();
    while let Some(line) = tokio::task::spawn_blocking(|| std::io::stdin().lines().next()).await? {
        let answer = obey(&client, &mut caches, &line?).await;
        println!("{}", answer.unwrap_or_else(|error| json!({"error": error.code().unwrap_or("unreachable")})));
    }
    Ok(())
}
