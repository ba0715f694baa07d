//! Rows, by key and by query.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, TryStreamExt, stream};
use http::Method;
use http::header::IF_MATCH;
use podtable_mapped::Record;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::fields::KnownFields;
use crate::mapped::MappedTable;
use crate::{Client, Error, Patch, Query, Request, Result};

/// As a [`Write::ttl`]: the row does not expire, whatever the table's own `ttl`.
pub const NEVER: Duration = Duration::MAX;

/// Rows of type `T`, by keys of type `K`.
pub struct Table<K, T> {
    client: Client,
    pub(crate) name: Arc<str>,
    mapped: Arc<MappedTable>,
    read: Read,
    write: Write,
    types: PhantomData<fn(K) -> T>,
}

/// How fresh a read must be. By default it sees this pod's writes.
#[derive(Clone, Copy, Debug, Default)]
pub enum Read {
    #[default]
    Local,
    /// Also everything up to this revision.
    After(u64),
    /// Every write that has been acknowledged to anyone.
    Linearizable,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Write {
    /// How long the row lives, or [`NEVER`]. The table's own `ttl` if `None`.
    pub ttl: Option<Duration>,
    /// Fails with `precondition_failed` unless the row has this revision. Zero means that there is no row.
    pub if_revision: Option<u64>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Entry<T> {
    pub row: T,
    /// `None` for a write that is not committed yet.
    pub revision: Option<u64>,
}

/// What a key holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Lookup<T> {
    /// At most one, unless the table is a Bag.
    pub rows: Vec<T>,
    /// Zero if there are no rows, and `None` for a write that is not committed yet.
    pub revision: Option<u64>,
    /// Whether the sidecar is not known to be current.
    pub is_stale: bool,
}

/// A get's answer, which has `rows` if the table is a Bag.
#[derive(Deserialize)]
struct Found<T> {
    row: Option<T>,
    rows: Option<Vec<T>>,
    revision: Option<u64>,
}

#[derive(Deserialize)]
pub(crate) struct Page<T> {
    pub rows: Vec<T>,
    pub cursor: Option<String>,
    pub check: Option<String>,
}

#[derive(Deserialize)]
pub(crate) struct Revision {
    pub revision: Option<u64>,
}

fn decode_record<T: DeserializeOwned>(record: Record) -> serde_json::Result<Option<Entry<T>>> {
    if record.row.is_empty() {
        return Ok(None);
    }
    let revision = Some(record.revision).filter(|revision| *revision != 0);
    serde_json::from_slice(record.row).map(|row| Some(Entry { row, revision }))
}

pub(crate) fn duration(duration: Duration) -> String {
    format!("{}ms", duration.as_millis())
}

impl<K, T> Clone for Table<K, T> {
    fn clone(&self) -> Self {
        Table { client: self.client.clone(), name: self.name.clone(), mapped: self.mapped.clone(), ..*self }
    }
}

impl<K, T> Table<K, T> {
    pub(crate) fn new(client: Client, name: &str) -> Self {
        let mapped = client.mapped.named(name);
        Table { client, name: name.into(), mapped, read: Read::Local, write: Write::default(), types: PhantomData }
    }

    /// The same table, with other terms for its reads.
    pub fn reading(&self, read: Read) -> Self {
        Table { read, ..self.clone() }
    }

    /// The same table, with other terms for its writes.
    pub fn writing(&self, write: Write) -> Self {
        Table { write, ..self.clone() }
    }

    pub(crate) fn request(&self, method: Method, route: &str) -> Request {
        self.client.request(method, &["tables", &self.name, route])
    }

    pub(crate) fn info_request(&self) -> Request {
        self.client.request(Method::GET, &["tables", &self.name])
    }

    fn read(&self, method: Method, route: &str) -> Request {
        match (self.read, self.request(method, route)) {
            (Read::Local, request) => request,
            (Read::After(revision), request) => request.parameter("after", revision),
            (Read::Linearizable, request) => request.parameter("consistency", "linearizable"),
        }
    }

    /// For a transaction's write.
    pub(crate) fn unconditional(&self) -> Result<&str> {
        let misuse = |_| Err(Error::Misuse("a transaction checks what it has read, and takes no if_revision".into()));
        self.write.if_revision.map_or(Ok(&self.name), misuse)
    }

    pub(crate) fn ttl(&self) -> Option<String> {
        self.write.ttl.map(|ttl| if ttl == NEVER { "never".to_owned() } else { duration(ttl) })
    }

    fn write(&self, method: Method) -> Request {
        let request = self.request(method, "rows").optional("ttl", self.ttl());
        self.write.if_revision.into_iter().fold(request, |request, revision| request.header(IF_MATCH, revision))
    }
}

impl<K: Serialize, T: Serialize + DeserializeOwned> Table<K, T> {
    /// It reads shared memory where it can. A Bag is read with [`Table::get_all`].
    pub async fn get(&self, key: &K) -> Result<Option<T>> {
        Ok(self.entry(key).await?.map(|entry| entry.row))
    }

    /// The rows that a Bag has for the key. Any other table has at most one.
    pub async fn get_all(&self, key: &K) -> Result<Vec<T>> {
        Ok(self.lookup(key).await?.rows)
    }

    pub async fn entry(&self, key: &K) -> Result<Option<Entry<T>>> {
        let key = serde_json::to_string(key)?;
        let is_plain = matches!(self.read, Read::Local);
        if is_plain {
            // A loop of gets that never wait would keep other tasks from running.
            tokio::task::coop::consume_budget().await;
            // The socket's answer gives the error for a row that does not fit `T`.
            if let Some(Ok(entry)) = self.mapped.get(&key, decode_record) {
                return Ok(entry);
            }
        }
        // Boxed, so that a mapped get does not set up the state of all this.
        Box::pin(async {
            let (found, _) = self.find(key).await?;
            if is_plain && self.mapped.claim_asking() {
                // In the background, so that a caller's own timeout fails no get that has its answer.
                tokio::spawn(self.mapped.clone().ask(self.request(Method::POST, "map")));
            }
            self.only_entry(found)
        })
        .await
    }

    fn only_entry(&self, Found { row, rows, revision }: Found<T>) -> Result<Option<Entry<T>>> {
        if rows.is_some() {
            let name = &self.name;
            return Err(Error::Misuse(format!("the table {name:?} is a Bag, where a key has many rows: use get_all")));
        }
        Ok(row.map(|row| Entry { row, revision }))
    }

    /// The rows of up to 1,000 keys, in their order, and all at one revision.
    pub async fn get_many(&self, keys: &[K]) -> Result<Vec<Option<T>>> {
        #[derive(Serialize)]
        struct Keys<'a, K> {
            keys: &'a [K],
        }
        #[derive(Deserialize)]
        struct Results<T> {
            results: Vec<Found<T>>,
        }
        let Results { results } = self.read(Method::POST, "get").json(&Keys { keys })?.call().await?;
        results.into_iter().map(|found| Ok(self.only_entry(found)?.map(|entry| entry.row))).collect()
    }

    /// A get that also tells whether its answer is stale, even if there is no such row.
    pub async fn lookup(&self, key: &K) -> Result<Lookup<T>> {
        let (Found { row, rows, revision }, is_stale) = self.find(serde_json::to_string(key)?).await?;
        Ok(Lookup { rows: rows.unwrap_or_else(|| row.into_iter().collect()), revision, is_stale })
    }

    /// `key` is JSON. Also gives whether the answer is stale.
    async fn find(&self, key: String) -> Result<(Found<T>, bool)> {
        let request = self.read(Method::GET, "rows").parameter("key", key);
        let mut is_stale = false;
        let found = match request.call_noting_staleness::<Found<T>>(&mut is_stale).await {
            Err(error) if error.code() == Some("row_not_found") => Found { row: None, rows: None, revision: Some(0) },
            found => found?,
        };
        Ok((found, is_stale))
    }

    /// Gives the row as it is stored, with defaults and a generated key. Fields that a struct does not know are kept.
    pub async fn put(&self, row: &T) -> Result<Entry<T>> {
        let mut known = KnownFields::default();
        known.add(&self.name, row);
        known.declared_in(self.write(Method::POST)).json(row)?.call().await
    }

    pub async fn patch(&self, key: &K, patch: Patch) -> Result<Entry<T>> {
        self.write(Method::PATCH).parameter("key", serde_json::to_string(key)?).json(&patch)?.call().await
    }

    /// Gives the revision, unless the delete is not committed yet.
    pub async fn delete(&self, key: &K) -> Result<Option<u64>> {
        Ok(self.write(Method::DELETE).parameter("key", serde_json::to_string(key)?).call::<Revision>().await?.revision)
    }

    /// One answer as the HTTP API gives it, such as a fold's.
    pub async fn page<P: DeserializeOwned>(&self, query: &Query) -> Result<P> {
        self.read(Method::POST, "query").json(query)?.call().await
    }

    pub(crate) fn pages(&self, query: Query) -> impl Stream<Item = Result<Page<T>>> + use<K, T> {
        stream::try_unfold((self.clone(), Some(query)), |(table, query)| async move {
            let Some(query) = query.filter(Query::wants_rows) else { return Ok(None) };
            let page: Page<T> = table.page(&query).await?;
            let next = page.cursor.clone().map(|cursor| query.continued(page.rows.len(), cursor));
            Ok(Some((page, (table, next))))
        })
    }

    /// Fetches pages as they are needed.
    pub fn query(&self, query: Query) -> impl Stream<Item = Result<T>> + use<K, T> {
        self.pages(query).map_ok(|page| stream::iter(page.rows.into_iter().map(Ok))).try_flatten()
    }
}
