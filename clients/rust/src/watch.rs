//! A table's committed changes, in order and each once.

use futures::{Stream, stream};
use http::Method;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::events::Events;
use crate::{Result, Table};

#[derive(Clone, Debug, Default)]
pub struct Watch {
    /// Start after this revision rather than now. If it is no longer kept, the watch ends with `history_gone`.
    pub after: Option<u64>,
    /// Start with a `Clear` and the rows that there are, and do so again if changes have been missed.
    pub initial: bool,
    /// CEL over `row`.
    pub filter: Option<String>,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Op {
    Put,
    Delete,
    Expire,
    /// The row no longer passes the filter.
    Leave,
    Clear,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Change<K, T> {
    pub op: Op,
    pub key: Option<K>,
    pub old: Option<T>,
    pub new: Option<T>,
}

/// One transaction, or some of the first rows.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Changes<K, T> {
    pub changes: Vec<Change<K, T>>,
    /// `None` until the first rows are all there.
    pub revision: Option<u64>,
}

#[derive(Deserialize)]
pub(crate) struct Rows<K, T> {
    keys: Vec<K>,
    rows: Vec<T>,
}

impl<K, T> Rows<K, T> {
    pub fn into_puts(self) -> Vec<Change<K, T>> {
        let pairs = self.keys.into_iter().zip(self.rows);
        pairs.map(|(key, row)| Change { op: Op::Put, key: Some(key), old: None, new: Some(row) }).collect()
    }
}

async fn next<K: DeserializeOwned, T: DeserializeOwned>(events: &mut Events, initial: bool) -> Result<Changes<K, T>> {
    loop {
        let event = match events.next().await {
            Err(error) if initial && error.code() == Some("history_gone") => {
                events.last_id = None;
                continue;
            }
            event => event?,
        };
        let changes = match (event.name.as_str(), events.last_id) {
            ("open", None) if initial => vec![Change { op: Op::Clear, key: None, old: None, new: None }],
            ("rows", _) => event.data::<Rows<K, T>>()?.into_puts(),
            ("ready", _) => Vec::new(),
            ("change", _) => event.data::<Changes<K, T>>()?.changes,
            _ => {
                events.last_id = events.last_id.or(events.opened_at());
                continue;
            }
        };
        return Ok(Changes { changes, revision: events.last_id });
    }
}

impl<K: DeserializeOwned, T: DeserializeOwned> Table<K, T> {
    /// Begins when it is first polled, and resumes by itself for as long as it is kept.
    pub fn watch(
        &self,
        Watch { after, initial, filter }: Watch,
    ) -> impl Stream<Item = Result<Changes<K, T>>> + use<K, T> {
        let request = self.request(Method::GET, "watch").parameter("tentative", false).parameter("initial", initial);
        stream::try_unfold(Events::new(request.optional("where", filter), after), move |mut events| async move {
            Ok(Some((next(&mut events, initial).await?, events)))
        })
    }
}
