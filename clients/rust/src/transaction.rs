//! Read, think, commit, and start again if something that was read has changed.

use std::time::Instant;

use futures::TryStreamExt;
use http::Method;
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json, to_value};

use crate::fields::KnownFields;
use crate::request::back_off;
use crate::{Client, Delivery, Error, Patch, Query, Queue, Read, Result, Table, Topic};

/// All reads come first. Writes are made together, once the function has returned.
#[derive(Default, Serialize)]
pub struct Transaction {
    checks: Vec<Value>,
    ops: Vec<Value>,
    #[serde(skip)]
    known: KnownFields,
}

impl Client {
    /// `work` may run many times, so it should do nothing but use the transaction. Its error stands only if what it read still does.
    pub async fn transaction<T, E: From<Error>>(
        &self,
        mut work: impl AsyncFnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        let began = Instant::now();
        let mut conflicts = 0;
        loop {
            let mut transaction = Transaction::default();
            let output = work(&mut transaction).await;
            if output.is_err() {
                transaction.ops.clear();
                transaction.known = KnownFields::default();
            }
            if transaction.checks.is_empty() && transaction.ops.is_empty() {
                return output;
            }
            let request = transaction.known.declared_in(self.request(Method::POST, &["txn"]));
            match request.json(&transaction)?.call::<IgnoredAny>().await {
                Err(Error::Refused { status: 409, detail, .. })
                    if detail.starts_with("checks[") && began.elapsed() < self.retry_for => {}
                committed => return output.and_then(|output| Ok(committed.map(|_| output)?)),
            }
            conflicts += 1;
            back_off(conflicts).await;
        }
    }
}

impl Transaction {
    fn require_no_writes(&self) -> Result<()> {
        if self.ops.is_empty() {
            Ok(())
        } else {
            Err(Error::Misuse("a transaction must do all its reads before its writes".into()))
        }
    }

    pub async fn get<K: Serialize, T: DeserializeOwned + Serialize>(
        &mut self,
        table: &Table<K, T>,
        key: &K,
    ) -> Result<Option<T>> {
        self.require_no_writes()?;
        let mut entry = table.entry(key).await?;
        // A tentative row has no revision to check, and this commits it.
        while entry.as_ref().is_some_and(|entry| entry.revision.is_none()) {
            entry = table.reading(Read::Linearizable).entry(key).await?;
        }
        let revision = entry.as_ref().and_then(|entry| entry.revision).unwrap_or(0);
        self.checks.push(json!({"table": *table.name, "key": to_value(key)?, "revision": revision}));
        Ok(entry.map(|entry| entry.row))
    }

    /// The rows that a Bag has for the key. Any other table has at most one.
    pub async fn get_all<K: Serialize, T: DeserializeOwned + Serialize>(
        &mut self,
        table: &Table<K, T>,
        key: &K,
    ) -> Result<Vec<T>> {
        self.require_no_writes()?;
        let mut found = table.lookup(key).await?;
        while found.revision.is_none() {
            found = table.reading(Read::Linearizable).lookup(key).await?;
        }
        self.checks.push(json!({"table": *table.name, "key": to_value(key)?, "revision": found.revision}));
        Ok(found.rows)
    }

    pub async fn query<K: Serialize, T: DeserializeOwned + Serialize>(
        &mut self,
        table: &Table<K, T>,
        query: Query,
    ) -> Result<Vec<T>> {
        self.require_no_writes()?;
        let mut pages = std::pin::pin!(table.pages(query.with("check", true)));
        let mut rows = Vec::new();
        while let Some(page) = pages.try_next().await? {
            self.checks.push(json!({"table": *table.name, "query": page.check}));
            rows.extend(page.rows);
        }
        Ok(rows)
    }

    fn add(&mut self, op: Value) -> Result<()> {
        self.ops.push(op);
        Ok(())
    }

    pub fn put<K, T: Serialize>(&mut self, table: &Table<K, T>, row: &T) -> Result<()> {
        self.add(json!({"op": "put", "table": table.unconditional()?, "row": to_value(row)?, "ttl": table.ttl()}))?;
        self.known.add(&table.name, row);
        Ok(())
    }

    pub fn patch<K: Serialize, T>(&mut self, table: &Table<K, T>, key: &K, patch: Patch) -> Result<()> {
        let mut op = json!({"op": "patch", "table": table.unconditional()?, "key": to_value(key)?, "ttl": table.ttl()});
        patch.0.into_iter().for_each(|(part, fields)| op[part] = fields);
        self.add(op)
    }

    pub fn delete<K: Serialize, T>(&mut self, table: &Table<K, T>, key: &K) -> Result<()> {
        self.add(json!({"op": "delete", "table": table.unconditional()?, "key": to_value(key)?}))
    }

    pub fn enqueue<T: Serialize>(&mut self, queue: &Queue<T>, body: &T) -> Result<()> {
        self.add(json!({"op": "enqueue", "queue": *queue.name, "body": to_value(body)?}))
    }

    pub fn ack<T>(&mut self, queue: &Queue<T>, delivery: &Delivery<T>) -> Result<()> {
        self.add(json!({"op": "ack", "queue": *queue.name, "receipt": delivery.receipt}))
    }

    pub fn publish<T: Serialize>(&mut self, topic: &Topic<T>, body: &T, tags: &[&str]) -> Result<()> {
        self.add(json!({"op": "publish", "topic": *topic.name, "body": to_value(body)?, "tags": tags}))
    }
}
