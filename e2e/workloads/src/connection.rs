//! Speaks HTTP and Redis's protocol to a sidecar, over whichever network it is given.

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use podtable_environment::{Network, Socket};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

/// Where an app reaches its sidecar, each as `HOST:PORT`.
#[derive(Clone)]
pub struct Pod {
    pub http: String,
    pub redis: Option<String>,
}

#[derive(Debug, Default)]
pub struct Reply {
    /// Zero if there was no answer.
    pub status: u16,
    pub headers: HeaderMap,
    pub bytes: Bytes,
    /// Null unless it is JSON.
    pub body: Value,
}

impl Reply {
    pub(crate) async fn read(response: Response<Incoming>) -> Option<Reply> {
        let (head, body) = response.into_parts();
        let bytes = body.collect().await.ok()?.to_bytes();
        let body = serde_json::from_slice(&bytes).unwrap_or_default();
        Some(Reply { status: head.status.as_u16(), headers: head.headers, bytes, body })
    }

    pub fn success(self) -> Result<Value, String> {
        if self.status == 200 { Ok(self.body) } else { Err(format!("{} {}", self.status, self.body)) }
    }
}

pub(crate) type Http = SendRequest<Full<Bytes>>;

pub(crate) async fn connect(network: &dyn Network, pod: &Pod) -> Option<Http> {
    let socket = network.connect(&pod.http, None).await.ok()?;
    let (sender, connection) = handshake(TokioIo::new(socket)).await.ok()?;
    tokio::spawn(connection);
    Some(sender)
}

pub(crate) async fn send(http: &mut Http, request: Request<Full<Bytes>>) -> Option<Response<Incoming>> {
    http.ready().await.ok()?;
    http.send_request(request).await.ok()
}

/// For the commands whose reply is one line, which it returns with its marker.
pub(crate) async fn redis_line(socket: Socket, words: &[&str]) -> Option<String> {
    let arguments: String = words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
    let mut socket = BufReader::new(socket);
    socket.write_all(format!("*{}\r\n{arguments}", words.len()).as_bytes()).await.ok()?;
    let mut line = String::new();
    socket.read_line(&mut line).await.ok()?;
    line.strip_suffix("\r\n").map(str::to_owned)
}

#[derive(Debug, Default)]
pub struct Event {
    pub name: String,
    pub id: Option<u64>,
    pub data: Value,
}

/// A stream of server-sent events, which is left at its deadline.
pub struct Events {
    pub(crate) body: Incoming,
    pub(crate) deadline: tokio::time::Instant,
    pub(crate) unread: Vec<u8>,
}

impl Events {
    /// `None` once the stream has ended, even in the middle of an event. Keep-alives are passed over.
    pub async fn next(&mut self) -> Option<Event> {
        loop {
            let Some(end) = self.unread.windows(2).position(|pair| pair == b"\n\n") else {
                let frame = tokio::time::timeout_at(self.deadline, self.body.frame()).await.ok()??.ok()?;
                self.unread.extend(frame.into_data().ok()?);
                continue;
            };
            let text: Vec<u8> = self.unread.drain(..end + 2).collect();
            let mut event = Event::default();
            for line in String::from_utf8_lossy(&text).lines() {
                match line.split_once(": ") {
                    Some(("event", name)) => event.name = name.to_owned(),
                    Some(("id", id)) => event.id = id.parse().ok(),
                    Some(("data", data)) => event.data = serde_json::from_str(data).ok()?,
                    _ => {}
                }
            }
            if !event.name.is_empty() {
                tracing::debug!("event {} {:?} {}", event.name, event.id, event.data);
                return Some(event);
            }
        }
    }
}
