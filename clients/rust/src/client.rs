//! The way to a sidecar.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use http::Method;

use crate::mapped::MappedTables;
use crate::transport::{Address, Pool};
use crate::{Queue, Request, Result, Table, Topic};

/// Where it is in a pod.
const USUAL_SOCKET: &str = "/var/run/podtable/podtable.sock";

/// Cheap to clone. Clones share their connections and their mapped tables.
#[derive(Clone)]
pub struct Client {
    pub(crate) pool: Arc<Pool>,
    pub(crate) mapped: Arc<MappedTables>,
    pub(crate) retry_for: Duration,
}

impl Client {
    /// From `PODTABLE_SOCKET`, or else `PODTABLE_URL`, or else a pod's usual socket if that exists, or else `http://127.0.0.1:7420`.
    pub fn from_env() -> Result<Client> {
        let setting = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        match (setting("PODTABLE_SOCKET"), setting("PODTABLE_URL")) {
            (Some(path), _) => Ok(Client::at_socket(path)),
            (None, Some(url)) => Client::at_url(&url),
            (None, None) if Path::new(USUAL_SOCKET).exists() => Ok(Client::at_socket(USUAL_SOCKET)),
            (None, None) => Client::at_url("http://127.0.0.1:7420"),
        }
    }

    pub fn at_url(url: &str) -> Result<Client> {
        Address::of_url(url).map(Client::new)
    }

    pub fn at_socket(path: impl Into<PathBuf>) -> Client {
        Client::new(Address::of_socket(path.into()))
    }

    fn new(address: Address) -> Client {
        Client { pool: Arc::new(Pool::new(address)), mapped: Arc::default(), retry_for: Duration::from_secs(15) }
    }

    /// How long a call, or a transaction, is tried again; 15 seconds unless set.
    pub fn retry_for(self, retry_for: Duration) -> Client {
        Client { retry_for, ..self }
    }

    /// `K` is the key field's type, or a tuple for several.
    pub fn table<K, T>(&self, name: &str) -> Table<K, T> {
        Table::new(self.clone(), name)
    }

    pub fn queue<T>(&self, name: &str) -> Queue<T> {
        Queue::new(self.clone(), name)
    }

    pub fn topic<T>(&self, name: &str) -> Topic<T> {
        Topic::new(self.clone(), name)
    }

    /// For any route of the HTTP API. `path` comes after `/v1`.
    pub fn request(&self, method: Method, path: &[&str]) -> Request {
        Request::new(self.clone(), method, path)
    }
}
