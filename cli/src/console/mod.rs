//! The console: pages that are built in, and the sidecar's API behind the same origin.

mod pages;

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use bytes::{Buf, BufMut};
use clap::Args;
use futures::{Stream, TryStreamExt, stream};
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, IF_MATCH, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use podtable_client::{Client, Error};
use podtable_environment::Listener;
use podtable_model::limits;
use podtable_rpc::{accept_tcp, serve_http};
use podtable_sidecar::Door;
use serde_json::json;
use sync_wrapper::SyncStream;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use warp::path::FullPath;
use warp::reply::Response;
use warp::{Filter, Reply};

use crate::exit::Interrupted;
use crate::verbs::cluster;
use crate::verbs::target::Target;

const USUAL_PORT: u16 = 7419;
const CHECK_INTERVAL: Duration = Duration::from_secs(2);
const CONNECTIONS: usize = 32;

#[derive(Args)]
pub struct Options {
    /// The port on loopback; 7419, or any if that is taken, if left out.
    #[arg(long)]
    port: Option<u16>,
    /// A stylesheet that is loaded after the console's own.
    #[arg(long, value_name = "FILE")]
    theme: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

#[derive(Clone)]
struct Console {
    sidecar: Arc<ArcSwap<Client>>,
    theme: String,
}

pub async fn run(Options { port, theme, target }: Options, stop: CancellationToken) -> Result<()> {
    let theme = theme
        .map(|path| std::fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display())))
        .transpose()?;
    let first = stop.run_until_cancelled(target.sidecar()).await.ok_or(Interrupted)??;
    let sidecar = Arc::new(ArcSwap::from_pointee(first));
    let (url, serving) = open(sidecar.clone(), port, theme.unwrap_or_default(), stop).await?;
    println!("The console is at {url}. Stop with Ctrl-C.");
    tokio::select! {
        () = serving => Ok(()),
        () = stay_in_touch(&target, &sidecar), if target.store.is_some() => Ok(()),
    }
}

/// A console is left open for hours, while pods are replaced and nodes fail. Never returns.
async fn stay_in_touch(target: &Target, sidecar: &ArcSwap<Client>) {
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        if !cluster::is_in_touch(&sidecar.load_full()).await
            && let Ok(other) = target.sidecar().await
        {
            sidecar.store(Arc::new(other));
        }
    }
}

/// Gives its URL, and the work of serving it.
pub async fn open(
    sidecar: Arc<ArcSwap<Client>>,
    port: Option<u16>,
    theme: String,
    stop: CancellationToken,
) -> Result<(String, impl Future<Output = ()>)> {
    let listener = match TcpListener::bind((Ipv4Addr::LOCALHOST, port.unwrap_or(USUAL_PORT))).await {
        Err(_) if port.is_none() => TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await,
        bound => bound,
    };
    let listener = listener.context("cannot open the console's port")?;
    let console = Console { sidecar, theme };
    let request = warp::method()
        .and(warp::path::full())
        .and(warp::query())
        .and(warp::header::headers_cloned())
        .and(warp::body::stream());
    let route = request
        .then(move |method, path, query, headers, body| console.clone().answer(method, path, query, headers, body));
    Ok((
        format!("http://{}", listener.local_addr()?),
        serve_http(accept_tcp(Listener::of_tcp(listener)?), CONNECTIONS, warp::service(route), stop),
    ))
}

fn problem(status: u16, code: &str, detail: &str) -> Response {
    let body = warp::reply::json(&json!({"status": status, "code": code, "detail": detail}));
    warp::reply::with_status(body, StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_GATEWAY)).into_response()
}

impl Console {
    async fn answer(
        self,
        method: Method,
        path: FullPath,
        query: Vec<(String, String)>,
        headers: HeaderMap,
        body: impl Stream<Item = Result<impl Buf, warp::Error>>,
    ) -> Response {
        let mut response = match (Door::Loopback.admit(&headers), path.as_str().strip_prefix("/v1/")) {
            (Err(refusal), _) => problem(403, "forbidden", &refusal.detail),
            (Ok(()), None) => pages::file(path.as_str(), &self.theme)
                .unwrap_or_else(|| problem(404, "unknown_route", "there is no such page")),
            (Ok(()), Some(route)) => {
                self.relay(method, route, query, &headers, body).await.unwrap_or_else(|error| match error {
                    Error::Refused { status, code, detail } => problem(status, &code, &detail),
                    Error::Misuse(detail) => problem(400, "malformed", &detail),
                    _ => problem(503, "unavailable", &error.to_string()),
                })
            }
        };
        let always = [
            (CONTENT_SECURITY_POLICY, pages::POLICY.as_str()),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (CACHE_CONTROL, "no-store"),
        ];
        response.headers_mut().extend(always.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }

    async fn relay(
        &self,
        method: Method,
        route: &str,
        query: Vec<(String, String)>,
        headers: &HeaderMap,
        body: impl Stream<Item = Result<impl Buf, warp::Error>>,
    ) -> Result<Response, Error> {
        let gather = async |mut body: Vec<u8>, piece| {
            body.put(piece);
            limits::check("the request", body.len(), limits::REQUEST_BYTES, "bytes")
                .map(|()| body)
                .map_err(|error| error.detail)
        };
        let body = body.map_err(|error| error.to_string()).try_fold(Vec::new(), gather).await.map_err(Error::Misuse)?;
        let request = self
            .sidecar
            .load()
            .request(
                method,
                &route
                    .split('/')
                    .map(|s| percent_encoding::percent_decode_str(s).decode_utf8_lossy().into_owned())
                    .collect::<Vec<_>>()
                    .iter()
                    .map(String::as_str)
                    .collect::<Vec<_>>(),
            )
            .body(body);
        let mut request = query.into_iter().fold(request, |request, (name, value)| request.parameter(&name, value));
        for name in [IF_MATCH, HeaderName::from_static("podtable-schema-version")] {
            request =
                headers.get(&name).into_iter().fold(request, |request, value| request.header(name.clone(), value));
        }
        let answer = request.send().await?;
        let status = StatusCode::from_u16(answer.status()).unwrap_or_default();
        let kind = answer.headers().get(CONTENT_TYPE).cloned();
        let pieces = stream::try_unfold(answer, |mut answer| async {
            answer.chunk().await.map(|piece| piece.map(|piece| (piece, answer)))
        });
        let mut response =
            warp::reply::with_status(warp::reply::stream(SyncStream::new(pieces)), status).into_response();
        response.headers_mut().extend(kind.map(|kind| (CONTENT_TYPE, kind)));
        Ok(response)
    }
}
