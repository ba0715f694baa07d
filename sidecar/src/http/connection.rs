//! One connection of an app. Its plain requests take the short way, straight from the socket to their handlers. From the first that is
//! not plain, hyper has the connection.

use std::io::{self, Cursor};
use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::Stream;
use http::HeaderValue;
use http::header::CONNECTION;
use http_body_util::BodyExt;
use hyper::body::Body;
use podtable_environment::Time;
use podtable_rpc::{APP_CONNECTIONS, serve_connections, serve_http_connection};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use warp::reply::Response;

use super::body::Incoming;
use super::plain::{self, Date, Head, Parsed};
use super::{Api, Door, Request};

/// Most requests and answers fit, and an idle connection keeps no more.
const BUFFER_BYTES: usize = 2 << 10;
/// A body that takes longer is left to the way that refuses slow ones.
const BODY_WAIT: Duration = Duration::from_millis(200);

struct Connection<Io> {
    io: Io,
    input: Vec<u8>,
    output: Vec<u8>,
    date: Date,
}

impl Api {
    /// Serves until the sidecar stops, and then lets the requests in flight finish.
    pub async fn serve<Io>(self: &Arc<Self>, door: Door, connections: impl Stream<Item = Io>)
    where
        Io: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let converse = |io| self.clone().converse(door, io);
        serve_connections(connections, APP_CONNECTIONS, converse, &self.stop).await.drain().await;
    }

    async fn converse(
        self: Arc<Self>,
        door: Door,
        io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    ) -> io::Result<()> {
        let mut connection = Connection { io, input: Vec::new(), output: Vec::new(), date: Date::default() };
        let mut stopping = pin!(self.stop.cancelled());
        loop {
            let head = tokio::select! {
                biased;
                head = connection.plain_head() => head?,
                () = &mut stopping => return Ok(()),
            };
            let Some(Head { method, target, headers, body }) = head else { break };
            let Some(body) = connection.take_body(body).await? else { break };
            let (path, query) = target.split_once('?').unwrap_or((&target, ""));
            let answer = self.respond(door, Request { method, path, query, headers }, Incoming::whole(body));
            let mut response = connection.while_open(answer).await?;
            let is_last = self.stop.is_cancelled();
            if is_last {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            connection.write(response, &*self.follower.environment().time).await?;
            if is_last {
                return connection.io.shutdown().await;
            }
        }
        let (reader, writer) = tokio::io::split(connection.io);
        let io = tokio::io::join(AsyncReadExt::chain(Cursor::new(connection.input), reader), writer);
        Box::pin(serve_http_connection(io, warp::service(self.filter(door)), self.stop.clone())).await;
        Ok(())
    }
}

impl<Io: AsyncRead + AsyncWrite + Unpin> Connection<Io> {
    /// Fails when the caller has hung up.
    async fn read(&mut self) -> io::Result<()> {
        self.input.reserve(BUFFER_BYTES / 2);
        match self.io.read_buf(&mut self.input).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    }

    /// The next request's, unless that is not plain. It stays in the input.
    async fn plain_head(&mut self) -> io::Result<Option<Head>> {
        loop {
            match plain::parse(&self.input) {
                Parsed::Plain(head) => return Ok(Some(head)),
                Parsed::Partial => self.read().await?,
                Parsed::Other => return Ok(None),
            }
        }
    }

    /// Takes the whole request off the input, unless its body is slow to come.
    async fn take_body(&mut self, place: Range<usize>) -> io::Result<Option<Bytes>> {
        if self.input.len() < place.end {
            let rest = async {
                while self.input.len() < place.end {
                    self.read().await?;
                }
                io::Result::Ok(())
            };
            let Ok(arrived) = tokio::time::timeout(BODY_WAIT, rest).await else { return Ok(None) };
            arrived?;
        }
        let body = Bytes::copy_from_slice(&self.input[place.clone()]);
        self.input.drain(..place.end);
        self.input.shrink_to(BUFFER_BYTES);
        Ok(Some(body))
    }

    /// Gives `work` up if the caller hangs up, so that a long poll takes no message for nobody. One that has sent its next request is
    /// still answered.
    async fn while_open<T>(&mut self, work: impl Future<Output = T>) -> io::Result<T> {
        let mut work = pin!(work);
        loop {
            tokio::select! {
                biased;
                output = &mut work => return Ok(output),
                read = self.read(), if self.input.is_empty() => read?,
            }
        }
    }

    /// A body that is a stream is asked for its next piece only when the socket has taken the last.
    async fn write(&mut self, response: Response, time: &dyn Time) -> io::Result<()> {
        let (head, mut body) = response.into_parts();
        let length = body.size_hint().exact();
        let is_chunked = plain::write_head(&mut self.output, &head, length, self.date.at(time.wall_clock()));
        loop {
            if length.is_none() {
                self.flush().await?;
            }
            let Some(frame) = self.while_open(body.frame()).await? else { break };
            match frame.map_err(io::Error::other)?.into_data() {
                Ok(piece) if !is_chunked => self.output.extend_from_slice(&piece),
                Ok(piece) if !piece.is_empty() => plain::write_chunk(&mut self.output, &piece),
                _ => {}
            }
        }
        if is_chunked {
            plain::write_chunk(&mut self.output, b"");
        }
        self.flush().await
    }

    async fn flush(&mut self) -> io::Result<()> {
        self.io.write_all(&self.output).await?;
        self.output.clear();
        self.output.shrink_to(BUFFER_BYTES);
        Ok(())
    }
}
