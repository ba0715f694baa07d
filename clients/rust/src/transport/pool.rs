//! The connections that wait for the next call, and the sending of a request on one.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::{Handle, Id};
use tokio_util::either::Either;

use super::address::{Address, Stream};
use super::answer::Answer;
use super::framing::Head;
use super::lost;
use crate::{Error, Result};

/// Less than the sidecar's own, so that no request meets a connection that is being closed.
const IDLE_FOR: Duration = Duration::from_secs(20);
const MOST_IDLE: usize = 256;
const LEAST_READ_BYTES: usize = 2 << 10;
const MOST_READ_BYTES: usize = 256 << 10;

pub(crate) struct Pool {
    pub address: Address,
    /// The one that was used last comes last.
    idle: Mutex<Vec<Connection>>,
    /// A forked child leaves the pool alone: the connections are its parent's, and the lock may be held for good.
    owner: u32,
}

pub(super) struct Connection {
    stream: Stream,
    pub input: BytesMut,
    /// It doubles while reads fill it.
    read_bytes: usize,
    /// Only this runtime hears of it. `None` in a forked child, where it is not kept.
    runtime: Option<Id>,
    used_at: Instant,
}

impl Connection {
    /// Whether there was more.
    pub async fn read(&mut self) -> io::Result<bool> {
        self.input.reserve(self.read_bytes);
        let bytes = self.stream.read_buf(&mut self.input).await?;
        if bytes >= self.read_bytes {
            self.read_bytes = (2 * self.read_bytes).min(MOST_READ_BYTES);
        }
        Ok(bytes > 0)
    }

    /// As far as the runtime has heard, which takes no system call.
    fn is_quiet(&self) -> bool {
        let read = match &self.stream {
            Either::Left(stream) => stream.try_read(&mut [0]),
            Either::Right(stream) => stream.try_read(&mut [0]),
        };
        read.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    async fn read_head(&mut self, is_to_head_request: bool) -> Result<Head> {
        loop {
            match Head::take_from(&mut self.input, is_to_head_request).map_err(lost)? {
                Some(head) if head.status >= 200 => return Ok(head),
                Some(_) => {}
                None if self.read().await.map_err(lost)? => {}
                None => return Err(lost("the connection was closed")),
            }
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // Closing them would take them out of the epoll set that a forked child shares with its parent.
        if self.is_inherited() {
            std::mem::forget(std::mem::take(self.idle.get_mut()));
        }
    }
}

impl Pool {
    pub fn new(address: Address) -> Pool {
        Pool { address, idle: Mutex::default(), owner: std::process::id() }
    }

    fn is_inherited(&self) -> bool {
        std::process::id() != self.owner
    }

    fn take(&self, runtime: Id) -> Option<Connection> {
        let mut idle = self.idle.lock();
        let expired = idle.iter().take_while(|connection| connection.used_at.elapsed() > IDLE_FOR).count();
        idle.drain(..expired);
        loop {
            let at = idle.iter().rposition(|connection| connection.runtime == Some(runtime))?;
            let connection = idle.remove(at);
            if connection.is_quiet() {
                return Some(connection);
            }
        }
    }

    /// Every connection that has had an answer ends here. `is_reusable` says that the answer allows another request.
    pub(super) fn put_back(&self, mut connection: Connection, is_reusable: bool) {
        // It is a forked child's own.
        if connection.runtime.is_none() {
            return;
        }
        if self.is_inherited() {
            return std::mem::forget(connection);
        }
        if !is_reusable || !connection.input.is_empty() {
            return;
        }
        if std::mem::replace(&mut connection.read_bytes, LEAST_READ_BYTES) > LEAST_READ_BYTES {
            connection.input = BytesMut::new();
        }
        connection.used_at = Instant::now();
        let mut idle = self.idle.lock();
        if idle.len() < MOST_IDLE {
            idle.push(connection);
        }
    }

    async fn connect(&self, runtime: Option<Id>) -> Result<Connection> {
        let stream = self.address.connect().await;
        let stream = stream
            .map_err(|error| Error::Unreachable { address: self.address.shown.clone(), cause: error.to_string() })?;
        Ok(Connection {
            stream,
            input: BytesMut::new(),
            read_bytes: LEAST_READ_BYTES,
            runtime,
            used_at: Instant::now(),
        })
    }

    /// One try of the request in `first` and `second`. `patience` is how long the sidecar may be silent.
    pub async fn send(self: &Arc<Self>, first: &[u8], second: &[u8], patience: Duration) -> Result<Answer> {
        let sending = async {
            let runtime = (!self.is_inherited()).then(|| Handle::current().id());
            let mut connection = loop {
                let pooled = runtime.and_then(|runtime| self.take(runtime));
                let is_pooled = pooled.is_some();
                let mut connection = match pooled {
                    Some(connection) => connection,
                    None => Box::pin(self.connect(runtime)).await?,
                };
                let taken = connection.stream.write(first).await;
                // One that was closed while it waited has taken nothing.
                if taken.is_ok() || !is_pooled {
                    // If the rest is not taken, the sidecar may still have said why.
                    let rest = &mut Buf::chain(&first[taken.map_err(lost)?..], second);
                    connection.stream.write_all_buf(rest).await.ok();
                    break connection;
                }
            };
            let head = connection.read_head(first.starts_with(b"HEAD ")).await?;
            Ok(Answer::new(head, connection, self.clone(), patience))
        };
        tokio::time::timeout(patience, sending).await.map_err(lost)?
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::os::unix::net::{UnixListener, UnixStream};

    use super::*;

    const REQUEST: &[u8] = b"GET / HTTP/1.1\r\n\r\n";
    const ANSWER: &str = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";

    struct Mock {
        pool: Arc<Pool>,
        listener: UnixListener,
        _folder: tempfile::TempDir,
    }

    impl Mock {
        fn new() -> Mock {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("socket");
            let listener = UnixListener::bind(&path).unwrap();
            Mock { pool: Arc::new(Pool::new(Address::of_socket(path))), listener, _folder: folder }
        }

        /// Makes a call that must come on a new connection, and sends `answer` for it. Also gives the far end.
        async fn call(&self, answer: &'static str) -> (Answer, UnixStream) {
            let listener = self.listener.try_clone().unwrap();
            let serving = std::thread::spawn(move || {
                let mut stream = listener.accept().unwrap().0;
                stream.read_exact(&mut [0; REQUEST.len()]).and(stream.write_all(answer.as_bytes())).unwrap();
                stream
            });
            let answer = self.pool.send(REQUEST, &[], Duration::from_secs(30)).await.unwrap();
            (answer, serving.join().unwrap())
        }
    }

    #[tokio::test]
    async fn only_a_connection_whose_answer_has_been_read_whole_is_kept_and_one_that_has_been_closed_costs_no_try() {
        let mock = Mock::new();
        for (answer, is_kept) in [
            ("HTTP/1.1 200 OK\r\ncontent-length: 2\r\nconnection: close\r\n\r\nok", false),
            ("HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok and more", false),
            ("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nok", false),
            (ANSWER, true),
            (ANSWER, true),
        ] {
            let (mut answer, _closed_afterwards) = mock.call(answer).await;
            assert_eq!(answer.chunk().await.unwrap().unwrap(), "ok");
            drop(answer);
            assert_eq!(mock.pool.idle.lock().len(), usize::from(is_kept));
        }
    }

    #[tokio::test]
    async fn a_forked_child_that_finishes_its_parents_answer_leaves_the_connection_open() {
        let mock = Mock::new();
        let (answer, mut far_end) = mock.call(ANSWER).await;
        answer.bytes().await.unwrap();
        let mut inherited = Arc::into_inner(mock.pool).unwrap();
        inherited.owner += 1;
        let connection = inherited.idle.get_mut().pop().unwrap();
        inherited.put_back(connection, true);
        far_end.set_nonblocking(true).unwrap();
        assert_eq!(far_end.read(&mut [0]).unwrap_err().kind(), io::ErrorKind::WouldBlock);
    }

    #[tokio::test]
    async fn a_forked_child_leaves_its_parents_connections_open() {
        let mock = Mock::new();
        let (answer, mut far_end) = mock.call(ANSWER).await;
        answer.bytes().await.unwrap();
        let mut inherited = Arc::into_inner(mock.pool).unwrap();
        inherited.owner += 1;
        drop(inherited);
        far_end.set_nonblocking(true).unwrap();
        assert_eq!(far_end.read(&mut [0]).unwrap_err().kind(), io::ErrorKind::WouldBlock);
    }
}
