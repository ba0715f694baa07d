//! The HTTP API that apps call. `docs/http-api.md` is its reference.

mod backlog;
mod backups;
mod body;
mod call;
mod event_stream;
mod events;
mod guard;
mod hooks;
mod large_answers;
mod messages;
mod mirror;
mod openapi;
mod operation;
mod ops;
mod queues;
mod reply;
mod rows;
mod splits;
mod tables;
mod topics;
mod txn;
mod versions;
mod watch;

pub use guard::Door;

use std::sync::Arc;

use http::{HeaderMap, Method};
use podtable_cluster::Follower;
use podtable_environment::Instant;
use podtable_model::Result;
use podtable_model::wire::command;
use tokio_util::sync::CancellationToken;
use warp::path::FullPath;
use warp::reply::Response;
use warp::{Filter, Rejection};

use self::backlog::Backlog;
use self::body::Incoming;
use self::call::Call;
use crate::memory::Memory;
use crate::probes::Member;
use crate::telemetry::{Operation, Spans, TRAFFIC};

pub struct Api {
    follower: Arc<Follower>,
    memory: Arc<Memory>,
    backlog: Arc<Backlog>,
    spans: Option<Arc<Spans>>,
    watchers: Arc<event_stream::Watchers>,
    marks: tokio::sync::watch::Sender<u64>,
    takers: queues::Takers,
    hooks: hooks::Hooks,
    /// Ends the watches, which would otherwise hold up stopping.
    stop: CancellationToken,
}

/// All of a request but its body.
struct Request<'a> {
    door: Door,
    method: Method,
    path: &'a str,
    query: &'a str,
    headers: HeaderMap,
}

impl Api {
    pub fn new(
        follower: Arc<Follower>,
        memory: Arc<Memory>,
        namespace: Option<String>,
        spans: Option<Arc<Spans>>,
        stop: CancellationToken,
    ) -> anyhow::Result<Arc<Api>> {
        let backlog =
            Backlog::new(memory.clone(), follower.data_folder().to_owned(), follower.environment().disk.clone());
        let watchers = event_stream::Watchers::new(memory.clone(), backlog.clone());
        let hooks = hooks::Hooks::new(namespace)?;
        Ok(Arc::new(Api {
            follower,
            memory,
            backlog,
            spans,
            watchers,
            marks: Default::default(),
            takers: Default::default(),
            hooks,
            stop,
        }))
    }

    /// One filter takes every request, so that routing is a single match and every refusal is a problem document.
    pub fn filter(
        self: &Arc<Self>,
        door: Door,
    ) -> impl Filter<Extract = (Response,), Error = Rejection> + Clone + use<> {
        let api = self.clone();
        let query = warp::query::raw().or(warp::any().map(String::new)).unify();
        let request = warp::method().and(warp::path::full()).and(query).and(warp::header::headers_cloned());
        request.and(warp::body::stream()).then(
            move |method: Method, path: FullPath, query: String, headers: HeaderMap, body| {
                let api = api.clone();
                async move {
                    let began = Instant::now();
                    let (operation, target) = Operation::of(&method, path.as_str());
                    let span = api.spans.as_ref().and_then(|spans| spans.begin(operation, &headers));
                    let mut incoming = Incoming::new(&headers, body);
                    let request = Request { door, method, path: path.as_str(), query: &query, headers };
                    let answer = api.answer(request, &mut incoming, operation.is_read()).await;
                    incoming.discard();
                    let response = answer.unwrap_or_else(|error| reply::problem(&error));
                    TRAFFIC.record(operation, response.status(), began.elapsed());
                    span.into_iter().for_each(|span| span.end(target, response.status(), &api.follower.view()));
                    reply::marked_stale(response, api.follower.staleness())
                }
            },
        )
    }

    async fn answer(&self, request: Request<'_>, incoming: &mut Incoming, is_read: bool) -> Result<Response> {
        let Request { door, method, path, query, headers } = request;
        door.admit(&headers)?;
        let segments = call::segments(path)?;
        let segments: Vec<&str> = segments.iter().map(AsRef::as_ref).collect();
        let replaced_bytes = match segments.as_slice() {
            ["v1", "tables", table, "rows", ..] if method == Method::PATCH => self.usual_row_bytes(table),
            _ => 0,
        };
        // Held until the answer has found its place in the backlog.
        let (body, _memory) = self.read_body(&headers, incoming, replaced_bytes).await?;
        // In a block, so that the body is freed before the answer waits for room.
        let response = {
            let call = Call::new(&method, path, query, headers, body)?;
            match segments.as_slice() {
                ["v1", "tables", table, "rows", key @ ..] if method == Method::GET || method == Method::HEAD => {
                    self.get_row(table, key, &call).await?
                }
                // Boxed, so that a point read does not carry the state of every other route around.
                ["v1", "txn"] if method == Method::POST => Box::pin(self.txn(call)).await?,
                _ => Box::pin(self.route(method.clone(), path, &segments, &call)).await?,
            }
        };
        if large_answers::is_large(&response) { Box::pin(self.pace(response, is_read)).await } else { Ok(response) }
    }

    fn usual_row_bytes(&self, table: &str) -> usize {
        let view = self.follower.view();
        let copy = view.table(table).ok().filter(|copy| copy.is_whole());
        copy.map_or(0, |copy| (copy.stats.bytes / copy.stats.rows.max(1)) as usize)
    }

    async fn route(&self, method: Method, path: &str, segments: &[&str], call: &Call<'_>) -> Result<Response> {
        let wrong_method = |allowed: &str| call.wrong_method(allowed);
        let verb = if method == Method::HEAD { "GET" } else { method.as_str() };
        if verb == "PATCH" || call.body.len() > backlog::PIECE_BYTES || matches!(segments, [.., "take"]) {
            self.require_room_for_answer()?;
        }
        match (verb, segments) {
            (_, ["v1", "queues", queue, rest @ ..]) => self.queue(verb, queue, rest, call).await,
            (_, ["v1", "topics", topic, rest @ ..]) => self.topic(verb, topic, rest, call).await,
            (_, ["v1", "events", event, rest @ ..]) => self.event(verb, event, rest, call).await,
            ("GET", ["v1", "plugins"]) => self.list_plugins(None, None, call).await,
            ("POST", ["v1", "tables", table, "estimate"]) => self.estimate(table, call).await,
            ("POST", ["v1", "tables", table, "rows"] | ["v1", "tables", table, "rows", ""]) => {
                self.post_row(table, call).await
            }
            ("PUT", ["v1", "tables", table, "rows", key @ ..]) => self.put_row(table, key, call).await,
            ("PATCH", ["v1", "tables", table, "rows", key @ ..]) => self.patch_row(table, key, call).await,
            ("DELETE", ["v1", "tables", table, "rows", key @ ..]) => self.delete_row(table, key, call).await,
            (_, ["v1", "tables", _, "rows", ..]) => wrong_method("GET, PUT, PATCH, DELETE"),
            ("POST", ["v1", "tables", table, "query"]) => self.query(table, call).await,
            ("POST", ["v1", "tables", table, "clear"]) => self.clear(table, call).await,
            ("POST", ["v1", "tables", table, "dry-run"]) => self.dry_run(table, call).await,
            ("POST", ["v1", "tables", table, "sync"]) => self.sync(table, call).await,
            ("GET", ["v1", "members"]) => Ok(reply::json(self.follower.members().await?)),
            ("GET", ["openapi.json"]) => Ok(reply::json(openapi::openapi().to_string())),
            ("POST", ["v1", "flush"]) => self.flush(call).await,
            ("GET", ["v1", "backup"]) => self.backup().await,
            ("POST", ["v1", "restore"]) => self.restore(call).await,
            (
                _,
                ["v1", "tables", _, "query" | "clear" | "dry-run" | "estimate" | "sync"]
                | ["v1", "txn" | "flush" | "restore"],
            ) => wrong_method("POST"),
            ("GET", ["v1", "tables", table, "conflicts"]) => self.list_conflicts(table, call).await,
            ("DELETE", ["v1", "tables", table, "conflicts", id]) => {
                self.end_conflict(table, id, command::Kind::Dismiss, call).await
            }
            (_, ["v1", "tables", _, "conflicts", _]) => wrong_method("DELETE"),
            ("POST", ["v1", "tables", table, "conflicts", id, "restore"]) => {
                self.end_conflict(table, id, command::Kind::Restore, call).await
            }
            ("GET", ["v1", "splits"]) => self.list_splits(call).await,
            ("GET", ["v1", "splits", split, "tables", table, "plan"]) => self.plan(split, table, call).await,
            ("POST", ["v1", "splits", split, "tables", table, "decision"]) => self.decide(split, table, call).await,
            (_, ["v1", "tables", _, "conflicts", _, "restore"] | ["v1", "splits", _, "tables", _, "decision"]) => {
                wrong_method("POST")
            }
            (
                _,
                ["v1", "tables", _, "conflicts"]
                | ["v1", "splits" | "plugins" | "backup" | "members"]
                | ["v1", "splits", _, "tables", _, "plan"],
            ) => wrong_method("GET"),
            ("GET", ["v1", "tables", table, "watch"]) => self.watch(table, call).await,
            ("GET", ["v1", "tables", table]) => self.table_info(table, call).await,
            ("GET", ["v1", "tables"]) => self.list_tables(call).await,
            ("GET", ["v1", "status"]) => Ok(self.status()),
            (_, ["v1", "tables"] | ["v1", "tables", _] | ["v1", "tables", _, "watch"] | ["v1", "status"]) => {
                wrong_method("GET")
            }
            _ => {
                let probe = Member::Sidecar(self.follower.clone()).probe(path);
                probe.ok_or_else(|| call.unknown_route())
            }
        }
    }
}
