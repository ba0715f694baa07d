//! The console's port: who is let in, and which module answers.

use std::borrow::Cow;
use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Context, Result};
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Method};
use percent_encoding::percent_decode_str;
use podtable_environment::Listener;
use podtable_rpc::{accept_tcp, serve_http};
use podtable_sidecar::Door;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use warp::Filter;
use warp::path::FullPath;
use warp::reply::Response;

use super::request::{Problem, Request, read_body};
use super::{Console, pages};

const USUAL_PORT: u16 = 7419;
const CONNECTIONS: usize = 32;

impl Console {
    /// Gives its URL, and the work of serving it.
    pub async fn open(
        self: Arc<Self>,
        port: Option<u16>,
        stop: CancellationToken,
    ) -> Result<(String, impl Future<Output = ()>)> {
        let listener = match TcpListener::bind((Ipv4Addr::LOCALHOST, port.unwrap_or(USUAL_PORT))).await {
            Err(_) if port.is_none() => TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await,
            bound => bound,
        };
        let listener = listener.context("cannot open the console's port")?;
        let parts = warp::method()
            .and(warp::path::full())
            .and(warp::query())
            .and(warp::header::headers_cloned())
            .and(warp::body::stream());
        let route = parts.then(move |method, path: FullPath, parameters, headers, body| {
            let console = self.clone();
            async move {
                let answering = async {
                    Door::Loopback.admit(&headers).map_err(|refusal| Problem::new(403, "forbidden", refusal.detail))?;
                    let body = read_body(body).await?;
                    console.answer(path.as_str(), Request { method, parameters, headers, body }).await
                };
                guarded(answering.await.unwrap_or_else(Problem::into_response))
            }
        });
        let url = format!("http://{}", listener.local_addr()?);
        Ok((url, serve_http(accept_tcp(Listener::of_tcp(listener)?), CONNECTIONS, warp::service(route), stop)))
    }

    async fn answer(&self, path: &str, request: Request) -> Result<Response, Problem> {
        let decoded = path.split('/').skip(1).map(|segment| percent_decode_str(segment).decode_utf8());
        let segments: Vec<Cow<str>> = decoded.collect::<Result<_, _>>().map_err(Problem::malformed)?;
        let segments: Vec<&str> = segments.iter().map(AsRef::as_ref).collect();
        match (&request.method, &segments[..]) {
            (_, ["v1", route @ ..]) => self.relay(route, request).await,
            (&Method::GET, ["console", "members"]) => self.members().await,
            (&Method::GET, ["console", "recoveries"]) => self.recoveries().await,
            (&Method::POST, ["console", "recoveries", name, "decisions"]) => self.decide(name, &request).await,
            (&Method::GET, ["console", "export", table]) => self.export(table, &request).await,
            _ => pages::file(path, &self.theme)
                .ok_or_else(|| Problem::new(404, "unknown_route", "there is no such page")),
        }
    }
}

fn guarded(mut response: Response) -> Response {
    let always = [
        (CONTENT_SECURITY_POLICY, pages::POLICY.as_str()),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
    ];
    response.headers_mut().extend(always.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
