#![cfg(test)]

use std::time::Duration;

use futures::StreamExt;
use podtable_client::{Client, Error, Query, Watch};
use serde_json::Value;

/// Mostly a matter of compiling: an async closure easily makes a future that cannot move between threads.
#[tokio::test]
async fn everything_can_be_spawned() {
    let client = Client::at_socket("/nowhere/podtable.sock").retry_for(Duration::ZERO);
    let table = client.table::<i64, Value>("rows");
    let queue = client.queue::<Value>("jobs");
    let worker_table = table.clone();
    let worker_client = client.clone();
    let worker = tokio::spawn(async move {
        let handle = async move |job: podtable_client::Delivery<Value>| {
            let table = worker_table.clone();
            worker_client.transaction(async move |transaction| transaction.put(&table, &job.body)).await
        };
        queue.work(Duration::from_secs(30), handle).await
    });
    let reader = tokio::spawn(async move {
        let copy = table.clone();
        let moved = client.transaction(async move |transaction| {
            transaction.query(&copy, Query::default()).await?;
            transaction.get_all(&copy, &1).await?;
            transaction.get(&copy, &1).await
        });
        moved.await?;
        table.cached().await?.put(&Value::Null).await?;
        Box::pin(table.watch(Watch::default())).next().await.transpose()
    });
    assert!(matches!(reader.await.unwrap(), Err(Error::Unreachable { .. })));
    assert!(!worker.is_finished());
}
