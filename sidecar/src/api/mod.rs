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
use std::time::Instant;

use bytes::Buf;
use futures::Stream;
use http::{HeaderMap, Method};
use podtable_cluster::Follower;
use podtable_model::Result;
use podtable_model::wire::command;
use tokio_util::sync::CancellationToken;
use warp::path::FullPath;
use warp::reply::Response;
use warp::{Filter, Rejection};

use self::body::Bodies;
use self::call::Call;
use self::large_answers::LargeAnswers;
use crate::probes::Member;
use crate::telemetry::{Operation, Spans, TRAFFIC};

pub struct Api {
    follower: Arc<Follower>,
    bodies: Bodies,
    large_answers: LargeAnswers,
    spans: Option<Arc<Spans>>,
    watchers: Arc<event_stream::Watchers>,
    marks: tokio::sync::watch::Sender<u64>,
    takers: queues::Takers,
    hooks: hooks::Hooks,
    /// Ends the watches, which would otherwise hold up stopping.
    stop: CancellationToken,
}

impl Api {
    pub fn new(
        follower: Arc<Follower>,
        namespace: Option<String>,
        spans: Option<Arc<Spans>>,
        stop: CancellationToken,
    ) -> anyhow::Result<Arc<Api>> {
        let (watchers, hooks) = (event_stream::Watchers::new(), hooks::Hooks::new(namespace)?);
        Ok(Arc::new(Api {
            follower,
            bodies: Bodies::new(),
            large_answers: LargeAnswers::new(),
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
                    let (began, (operation, target)) = (Instant::now(), Operation::of(&method, path.as_str()));
                    let span = api.spans.as_ref().and_then(|spans| spans.begin(operation, &headers));
                    let mut answer = api.answer(door, method, path.as_str(), &query, headers, body).await;
                    if answer.as_ref().is_ok_and(LargeAnswers::is_large)
                        && let Ok(large) = answer
                    {
                        answer = Box::pin(api.large_answers.pace(large, operation.is_read())).await;
                    }
                    let response = answer.unwrap_or_else(|error| reply::problem(&error));
                    TRAFFIC.record(operation, response.status(), began.elapsed());
                    span.into_iter().for_each(|span| span.end(target, response.status(), &api.follower.view()));
                    reply::marked_stale(response, api.follower.staleness())
                }
            },
        )
    }

    async fn answer(
        &self,
        door: Door,
        method: Method,
        path: &str,
        query: &str,
        headers: HeaderMap,
        body: impl Stream<Item = Result<impl Buf, warp::Error>>,
    ) -> Result<Response> {
        door.admit(&headers)?;
        let (body, _room) = self.bodies.read(&headers, body).await?;
        let segments = call::segments(path)?;
        let segments: Vec<&str> = segments.iter().map(AsRef::as_ref).collect();
        let call = Call::new(&method, path, query, headers, body)?;
        match segments.as_slice() {
            ["v1", "tables", table, "rows", key @ ..] if method == Method::GET || method == Method::HEAD => {
                self.get_row(table, key, &call).await
            }
            // Boxed, so that a point read does not carry the state of every other route around.
            _ => Box::pin(self.route(method.clone(), path, &segments, &call)).await,
        }
    }

    async fn route(&self, method: Method, path: &str, segments: &[&str], call: &Call<'_>) -> Result<Response> {
        let wrong_method = |allowed: &str| call.wrong_method(allowed);
        let verb = if method == Method::HEAD { "GET" } else { method.as_str() };
        if verb == "PATCH" || call.body.len() > backlog::PIECE_BYTES || matches!(segments, ["v1", "txn"] | [.., "take"])
        {
            self.large_answers.admit()?;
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
            ("POST", ["v1", "txn"]) => self.txn(call).await,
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
