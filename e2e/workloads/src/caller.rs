//! One app's thread: it makes a call at a time, to any pod, and writes into its workload's history.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use http::{Method, Request};
use http_body_util::Full;
use parking_lot::{Mutex, MutexGuard};
use podtable_environment::{Instant, Network};
use rand::prelude::*;
use serde_json::{Value, json};
use tokio::time::timeout_at;

use crate::connection::{self, Events, Http, Pod, Reply};
use crate::history::items;
use crate::{Timed, Told};

/// A caller gives up sooner than a sidecar does, so that many outcomes are unknown.
const ANSWER_WAIT: Duration = Duration::from_secs(3);

/// What all callers have in common.
pub(crate) struct Shared {
    pub network: Arc<dyn Network>,
    pub pods: Vec<Pod>,
    pub began: Instant,
    pub last_id: AtomicU64,
    /// The answers that no promise allows.
    pub unexpected: Mutex<Vec<Timed<(u16, String)>>>,
}

impl Shared {
    pub fn now(&self) -> i64 {
        self.began.elapsed().as_micros() as i64
    }
}

pub struct Caller<W> {
    /// Among its workload's callers, from zero.
    pub number: usize,
    pub random: StdRng,
    shared: Arc<Shared>,
    history: Arc<Mutex<W>>,
    /// By pod, those that are idle.
    connections: BTreeMap<usize, Http>,
}

fn request(method: Method, path: &str, body: Bytes) -> Request<Full<Bytes>> {
    let request = Request::builder().method(method).uri(format!("/v1/{path}")).header("host", "localhost");
    // Callers speak the first version of the one table that has several, wherever its rollout is.
    request.header("podtable-schema-version", "people=1").body(Full::new(body)).expect("the paths are valid")
}

fn told_by(reply: &Reply) -> Option<Told> {
    match reply.status {
        200 | 202 => Some(Told::Done),
        404 if reply.body["code"] == "row_not_found" => Some(Told::Done),
        409 | 410 | 429 | 503 | 507 => Some(Told::Refused),
        0 | 504 => Some(Told::Unknown),
        _ => None,
    }
}

impl<W> Caller<W> {
    pub(crate) fn new(number: usize, random: StdRng, shared: Arc<Shared>, history: Arc<Mutex<W>>) -> Caller<W> {
        Caller { number, random, shared, history, connections: BTreeMap::new() }
    }

    pub fn history(&self) -> MutexGuard<'_, W> {
        self.history.lock()
    }

    /// Never the same twice, and never zero.
    pub fn new_id(&self) -> u64 {
        self.shared.last_id.fetch_add(1, Ordering::Relaxed) + 1
    }

    pub fn now(&self) -> i64 {
        self.shared.now()
    }

    pub fn pods(&self) -> usize {
        self.shared.pods.len()
    }

    pub fn any_pod(&mut self) -> usize {
        self.random.random_range(0..self.shared.pods.len())
    }

    async fn connect(&mut self, pod: usize, deadline: Instant) -> Option<Http> {
        match self.connections.remove(&pod).filter(|idle| !idle.is_closed()) {
            Some(idle) => Some(idle),
            None => {
                timeout_at(deadline, connection::connect(&*self.shared.network, &self.shared.pods[pod])).await.ok()?
            }
        }
    }

    /// `path` is what follows `/v1/`.
    pub async fn send(&mut self, pod: usize, method: Method, path: &str, body: Bytes) -> Timed<Reply> {
        let began = self.now();
        let deadline = Instant::now() + ANSWER_WAIT;
        let shown = format!("pod {pod}: {method} {path} {:.200}", String::from_utf8_lossy(&body));
        let Some(mut http) = self.connect(pod, deadline).await else {
            tracing::debug!("{shown} cannot connect");
            return Timed { began, ended: self.now(), pod, told: Told::Refused, what: Reply::default() };
        };
        let answering = async { Reply::read(connection::send(&mut http, request(method, path, body)).await?).await };
        let reply = timeout_at(deadline, answering).await.ok().flatten().unwrap_or_default();
        if reply.status != 0 {
            self.connections.insert(pod, http);
        }
        tracing::debug!(
            "{shown} after {} ms: {} {:.400}",
            (self.now() - began) / 1_000,
            reply.status,
            reply.body.to_string()
        );

        let told = told_by(&reply);
        let call = Timed { began, ended: self.now(), pod, told: told.unwrap_or(Told::Unknown), what: reply };
        if told.is_none() {
            self.shared.unexpected.lock().push(call.about((call.what.status, format!("{path}: {}", call.what.body))));
        }
        call
    }

    pub async fn call_at(&mut self, pod: usize, method: Method, path: &str, body: Value) -> Timed<Reply> {
        let body = if body.is_null() { Bytes::new() } else { body.to_string().into() };
        self.send(pod, method, path, body).await
    }

    pub async fn call(&mut self, method: Method, path: &str, body: Value) -> Timed<Reply> {
        let pod = self.any_pod();
        self.call_at(pod, method, path, body).await
    }

    pub async fn get(&mut self, path: &str) -> Timed<Reply> {
        self.call(Method::GET, path, Value::Null).await
    }

    pub async fn post(&mut self, path: &str, body: Value) -> Timed<Reply> {
        self.call(Method::POST, path, body).await
    }

    /// As of now or later.
    pub async fn all_rows(&mut self, table: &str) -> Result<Vec<Value>, String> {
        let path = format!("tables/{table}/query?consistency=linearizable");
        let mut query = json!({"limit": 5_000});
        let mut rows = Vec::new();
        loop {
            let page = self.post(&path, query.clone()).await.what.success()?;
            rows.extend_from_slice(items(&page["rows"]));
            query["cursor"] = page["cursor"].clone();
            if query["cursor"].is_null() {
                return Ok(rows);
            }
        }
    }

    /// Follows for a few seconds. Fails with the status, or with zero if there was no answer.
    pub async fn events(&mut self, pod: usize, path: &str) -> Result<Events, u16> {
        let deadline = Instant::now() + ANSWER_WAIT;
        let mut http = self.connect(pod, deadline).await.ok_or(0_u16)?;
        let opening = connection::send(&mut http, request(Method::GET, path, Bytes::new()));
        let response = timeout_at(deadline, opening).await.ok().flatten().ok_or(0_u16)?;
        tracing::debug!("pod {pod}: GET {path}: {}", response.status());
        match response.status().as_u16() {
            200 => Ok(Events { body: response.into_body(), deadline, unread: Vec::new() }),
            status => Err(status),
        }
    }

    /// For a command whose reply is one line. Gives the number in that, if there is one.
    pub async fn redis(&mut self, pod: usize, words: &[&str]) -> Timed<Option<u64>> {
        let began = self.now();
        let deadline = Instant::now() + ANSWER_WAIT;
        let address = self.shared.pods[pod].redis.as_deref().expect("the pods serve Redis clients");
        let Ok(Ok(socket)) = timeout_at(deadline, self.shared.network.connect(address, None)).await else {
            return Timed { began, ended: self.now(), pod, told: Told::Refused, what: None };
        };
        let line = timeout_at(deadline, connection::redis_line(socket, words)).await.ok().flatten();
        tracing::debug!("pod {pod}: {words:?}: {line:?}");

        let line = line.unwrap_or_else(|| "-INDOUBT".into());
        let what = line.strip_prefix(':').and_then(|number| number.parse().ok());
        let mut call = Timed { began, ended: self.now(), pod, told: Told::Unknown, what };
        match line.strip_prefix('-').and_then(|error| error.split(' ').next()) {
            None => call.told = Told::Done,
            Some("TRYAGAIN" | "OOM") => call.told = Told::Refused,
            Some("INDOUBT") => {}
            Some(_) => self.shared.unexpected.lock().push(call.about((500, format!("{words:?}: {line}")))),
        }
        call
    }
}
