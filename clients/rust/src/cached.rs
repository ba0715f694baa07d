//! A copy of a table in this process.

use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::Method;
use parking_lot::RwLock;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::events::Events;
use crate::keys::KeyTypes;
use crate::mirror::Mirror;
use crate::watch::Rows;
use crate::{Changes, Entry, Error, Patch, Request, Result, Table};

/// The sidecar reports every second.
const SILENCE: Duration = Duration::from_secs(3);
const SYNC_WAIT: Duration = Duration::from_secs(30);

/// Shows what the pod's sidecar does, a moment later, and the writes made through it at once. Share it in an `Arc`.
pub struct CachedTable<K, T> {
    table: Table<K, T>,
    rows: Arc<RwLock<Mirror<K, T>>>,
    state: watch::Receiver<State>,
    _feed: JoinSet<()>,
}

#[derive(Default)]
struct State {
    progress: Option<(Progress, Instant)>,
    /// Why the feed is down, if waiting alone will not mend it.
    failure: Option<Error>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Progress {
    mark: u64,
    stale_seconds: Option<u64>,
}

async fn feed<K, T>(
    mut events: Events,
    info: Request,
    rows: &RwLock<Mirror<K, T>>,
    state: &watch::Sender<State>,
) -> Result<()>
where
    K: DeserializeOwned + Eq + Hash,
    T: DeserializeOwned,
{
    // Readers keep the old rows until the new ones are all there.
    let mut arriving: Option<Mirror<K, T>> = None;
    loop {
        let event = events.next().await?;
        let changes = match event.name.as_str() {
            "rows" => event.data::<Rows<Value, T>>()?.into_puts(),
            "change" | "tentative" | "withdrawn" => event.data::<Changes<Value, T>>()?.changes,
            "open" => {
                arriving = Some(Mirror::new(KeyTypes::fetch(info.clone()).await?));
                continue;
            }
            "progress" => {
                let replaced = arriving.take().map(|new| std::mem::replace(&mut *rows.write(), new));
                state.send_replace(State { progress: Some((event.data()?, Instant::now())), failure: None });
                drop(replaced);
                continue;
            }
            _ => continue,
        };
        match &mut arriving {
            Some(arriving) => arriving.apply(changes)?,
            None => rows.write().apply(changes)?,
        }
    }
}

impl<K, T> Table<K, T>
where
    K: DeserializeOwned + Eq + Hash + Send + Serialize + Sync + 'static,
    T: DeserializeOwned + Send + Serialize + Sync + 'static,
{
    /// Returns once all rows are here.
    pub async fn cached(&self) -> Result<CachedTable<K, T>> {
        let rows = Arc::new(RwLock::new(Mirror::<K, T>::new(KeyTypes::default())));
        let (sender, state) = watch::channel(State::default());
        let request = self.request(Method::GET, "watch").parameter("mirror", true);
        let info = self.info_request();
        let fed = rows.clone();
        let mut tasks = JoinSet::new();
        tasks.spawn(async move {
            while let Err(error) = feed(Events::new(request.clone(), None), info.clone(), &fed, &sender).await {
                if error.code() != Some("history_gone") {
                    sender.send_modify(|state| state.failure = Some(error));
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        });
        let cached = CachedTable { table: self.clone(), rows, state, _feed: tasks };
        cached.reach(cached.mark().await?, Duration::MAX).await.map(|()| cached)
    }
}

impl<K: Eq + Hash + Serialize, T: DeserializeOwned + Serialize> CachedTable<K, T> {
    /// Compares keys as `K` does. For a timestamp in a `String`, or a float, use [`CachedTable::find`].
    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<Arc<T>>
    where
        K: Borrow<Q>,
    {
        self.rows.read().by_key.get(key).cloned()
    }

    /// Compares keys as the sidecar does: a timestamp by its instant, and a float by its value. `key` need not be a `K`.
    pub fn find<Q: Serialize + ?Sized>(&self, key: &Q) -> Option<Arc<T>>
    where
        K: DeserializeOwned,
    {
        // By way of its text, since `to_value` would give an `f32` other digits than a request has.
        let key: Value = serde_json::from_slice(&serde_json::to_vec(key).ok()?).ok()?;
        self.rows.read().find(&key)
    }

    /// In no order.
    pub fn rows(&self) -> Vec<Arc<T>> {
        self.rows.read().by_key.values().cloned().collect()
    }

    /// Whether it has lost touch with the sidecar, or the sidecar with the store.
    pub fn is_stale(&self) -> bool {
        self.state
            .borrow()
            .progress
            .as_ref()
            .is_none_or(|(progress, at)| progress.stale_seconds.is_some() || at.elapsed() > SILENCE)
    }

    /// Waits until it shows all that a read from the sidecar would now, such as a transaction's writes.
    pub async fn sync(&self) -> Result<()> {
        self.reach(self.mark().await?, SYNC_WAIT).await
    }

    async fn mark(&self) -> Result<u64> {
        Ok(self.table.request(Method::POST, "sync").call::<Progress>().await?.mark)
    }

    async fn reach(&self, mark: u64, wait: Duration) -> Result<()> {
        let mut state = self.state.clone();
        let is_over = |state: &State| {
            state.failure.is_some() || state.progress.as_ref().is_some_and(|(progress, _)| progress.mark >= mark)
        };
        let cause = match tokio::time::timeout(wait, state.wait_for(is_over)).await {
            Ok(Ok(state)) => state.failure.as_ref().map(Error::to_string),
            _ => Some("it has not caught up in time".to_owned()),
        };
        cause.map_or(Ok(()), |cause| {
            Err(Error::refused(500, "cache_behind", format_args!("the cached table is behind: {cause}")))
        })
    }

    /// As [`Table::put`]. With the error `cache_behind`, the write was made but does not show yet.
    pub async fn put(&self, row: &T) -> Result<Entry<T>> {
        self.shown(self.table.put(row).await?).await
    }

    pub async fn patch(&self, key: &K, patch: Patch) -> Result<Entry<T>> {
        self.shown(self.table.patch(key, patch).await?).await
    }

    pub async fn delete(&self, key: &K) -> Result<Option<u64>> {
        self.shown(self.table.delete(key).await?).await
    }

    async fn shown<W>(&self, written: W) -> Result<W> {
        // Any other error would say that the write was not made.
        let behind =
            |error: Error| Error::refused(500, "cache_behind", format_args!("the write was made, but {error}"));
        self.sync().await.map_err(behind).map(|()| written)
    }
}
