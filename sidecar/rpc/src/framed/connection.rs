//! The task of one framed stream: it reads frames, runs the calls that it is to answer, and writes all that they have sent.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use futures::future::{AbortHandle, BoxFuture, abortable};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use podtable_environment::{Instant, Socket};
use prost::Message;
use tokio::io::AsyncWrite;
use tokio::time::Sleep;
use tokio_util::io::poll_read_buf;
use tonic::Status;

use super::call::Call;
use super::frame::{self, Frame, Kind, violation};
use super::state::{Shared, Slot};
use crate::wire::{Method, Opening};
use crate::{CALLS_PER_CONNECTION, Caller, Role};

/// An idle connection's buffers are no larger.
const SMALL_BUFFER_BYTES: usize = 4 << 10;
const LARGE_BUFFER_BYTES: usize = 64 << 10;
/// More has piled up only if the other end makes calls and reads no answers.
const MOST_OUTPUT_BYTES: usize = 64 << 20;
/// Other tasks get their turn after this many reads.
const READS_IN_A_TURN: usize = 16;

/// What a voter does with the calls that come.
pub trait Handler: Send + Sync {
    /// It is dropped if the caller gives up.
    fn handle(self: Arc<Self>, method: Method, caller: Caller, call: Call) -> BoxFuture<'static, Result<(), Status>>;
}

#[derive(Clone, Copy)]
struct Patience {
    /// After this much silence, the other end is pinged; or if no call is open, the connection is closed.
    silence: Duration,
    answer: Duration,
}

/// A little more silence than there is between two reports.
const OF_CALLERS: Patience = Patience { silence: Duration::from_millis(1_250), answer: Duration::from_millis(1_750) };
const OF_VOTERS: Patience = Patience { silence: Duration::from_secs(5), answer: Duration::from_secs(10) };

/// The end that has dialled. The connection closes by itself once it has had no call for a while.
#[derive(Clone)]
pub struct Connection(Shared);

struct Answering {
    handler: Arc<dyn Handler>,
    role: Role,
    calls: FuturesUnordered<BoxFuture<'static, u32>>,
    aborts: BTreeMap<u32, AbortHandle>,
}

struct Task {
    socket: Socket,
    shared: Shared,
    /// Absent at the end that has dialled.
    answering: Option<Answering>,
    input: BytesMut,
    /// What is being written, and how much of it has been.
    output: Vec<u8>,
    written: usize,
    must_flush: bool,
    patience: Patience,
    heard_at: Instant,
    is_pinging: bool,
    timer: Pin<Box<Sleep>>,
}

impl Connection {
    pub fn start(socket: Socket) -> Connection {
        let task = Task::new(socket, None, OF_CALLERS);
        let connection = Connection(task.shared.clone());
        tokio::spawn(task.run());
        connection
    }

    /// `None` if the connection has ended, or has no place for another call.
    pub fn open(&self, opening: &Opening) -> Option<Call> {
        let mut state = self.0.lock();
        let has_place = state.failure.is_none() && state.calls.len() < CALLS_PER_CONNECTION as usize;
        let number = state.last_call.checked_add(1).filter(|_| has_place)?;
        state.last_call = number;
        state.calls.insert(number, Slot::default());
        state.send(Kind::Open, number, &[&opening.encode_to_vec()]);
        Some(Call::new(self.0.clone(), number))
    }
}

/// Answers the calls of a member that has proved to have `role`, until the connection ends.
pub async fn serve(socket: Socket, role: Role, handler: Arc<dyn Handler>) {
    let answering = Answering { handler, role, calls: FuturesUnordered::new(), aborts: BTreeMap::new() };
    Task::new(socket, Some(answering), OF_VOTERS).run().await
}

impl Answering {
    fn begin(&mut self, shared: &Shared, number: u32, opening: Opening) -> io::Result<()> {
        {
            let mut state = shared.lock();
            if number <= state.last_call || self.aborts.len() >= CALLS_PER_CONNECTION as usize {
                return Err(violation("a call has a number that has been used, or is one too many"));
            }
            state.last_call = number;
            state.calls.insert(number, Slot::default());
        }
        let call = Call::new(shared.clone(), number);
        let handle = call.handle();
        let answer = self.handler.clone().handle(opening.method(), Caller::of_opening(self.role, &opening), call);
        let (answer, abort) = abortable(answer.map(move |outcome| handle.close(outcome)));
        self.aborts.insert(number, abort);
        self.calls.push(answer.map(move |_| number).boxed());
        Ok(())
    }

    fn cancel(&mut self, number: u32) {
        self.aborts.remove(&number).inspect(AbortHandle::abort);
    }

    fn poll(&mut self, context: &mut Context) {
        while let Poll::Ready(Some(ended)) = self.calls.poll_next_unpin(context) {
            self.aborts.remove(&ended);
        }
    }
}

impl Task {
    fn new(socket: Socket, answering: Option<Answering>, patience: Patience) -> Task {
        Task {
            socket,
            shared: Shared::default(),
            answering,
            input: BytesMut::new(),
            output: Vec::new(),
            written: 0,
            must_flush: false,
            patience,
            heard_at: Instant::now(),
            is_pinging: false,
            timer: Box::pin(tokio::time::sleep(patience.silence)),
        }
    }

    async fn run(mut self) {
        let error = poll_fn(|context| self.turn(context).map_or_else(Poll::Ready, |()| Poll::Pending)).await;
        self.shared.lock().fail(Status::unavailable(error.to_string()));
    }

    fn turn(&mut self, context: &mut Context) -> io::Result<()> {
        // What is sent during the turn is written at its end, and need not wake the task again.
        self.shared.lock().task = None;
        self.read(context)?;
        self.answering.iter_mut().for_each(|answering| answering.poll(context));
        self.watch_silence(context)?;
        if self.write(context)?.is_pending() {
            let mut state = self.shared.lock();
            if state.output.len() > MOST_OUTPUT_BYTES {
                return Err(violation("the other end does not read"));
            }
            state.task = Some(context.waker().clone());
        }
        Ok(())
    }

    fn read(&mut self, context: &mut Context) -> io::Result<()> {
        for _ in 0..READS_IN_A_TURN {
            self.input.reserve(SMALL_BUFFER_BYTES);
            match poll_read_buf(Pin::new(&mut self.socket), context, &mut self.input)? {
                Poll::Pending => return Ok(()),
                Poll::Ready(0) => return Err(io::Error::other("the other end has closed the connection")),
                Poll::Ready(_) => {}
            }
            self.heard_at = Instant::now();
            self.is_pinging = false;
            let mut input = std::mem::take(&mut self.input);
            let mut rest = &input[..];
            while let Some(frame) = frame::read(&mut rest)? {
                self.take(frame)?;
            }
            input.advance(input.len() - rest.len());
            self.input = input;
        }
        context.waker().wake_by_ref();
        Ok(())
    }

    fn take(&mut self, frame: Frame) -> io::Result<()> {
        match (frame.kind, &mut self.answering) {
            (Kind::Open, Some(answering)) => {
                return answering.begin(&self.shared, frame.call, Opening::decode(frame.payload)?);
            }
            (Kind::Open, None) => return Err(violation("the end that was dialled makes a call")),
            (Kind::Close, Some(answering)) => answering.cancel(frame.call),
            (Kind::Ping, _) => self.shared.lock().send(Kind::Pong, 0, &[]),
            _ => {}
        }
        self.shared.lock().deliver(frame)
    }

    /// The wait for an answer is counted from the ping, so that a process which was paused does not give up on its own account.
    fn watch_silence(&mut self, context: &mut Context) -> io::Result<()> {
        // A timer that is only put off still wakes the process, so it is replaced, though not for each frame.
        let due = self.heard_at + self.patience.silence;
        if !self.is_pinging && due > self.timer.deadline() + self.patience.silence / 8 {
            self.timer.set(tokio::time::sleep_until(due));
        }
        while self.timer.poll_unpin(context).is_ready() {
            let mut due = self.heard_at + self.patience.silence;
            if self.is_pinging {
                return Err(io::Error::new(io::ErrorKind::TimedOut, "the other end has fallen silent"));
            }
            if due <= Instant::now() {
                let mut state = self.shared.lock();
                if state.calls.is_empty() && self.answering.is_none() {
                    state.fail(Status::unavailable("the connection was idle"));
                    return Err(io::ErrorKind::TimedOut.into());
                }
                state.send(Kind::Ping, 0, &[]);
                self.is_pinging = true;
                due = Instant::now() + self.patience.answer;
            }
            self.timer.as_mut().reset(due);
        }
        Ok(())
    }

    /// Ready when all is written, and the task is to be woken for more.
    fn write(&mut self, context: &mut Context) -> Poll<io::Result<()>> {
        loop {
            while self.written < self.output.len() {
                match ready!(Pin::new(&mut self.socket).poll_write(context, &self.output[self.written..]))? {
                    0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                    bytes => self.written += bytes,
                }
            }
            if self.must_flush {
                ready!(Pin::new(&mut self.socket).poll_flush(context))?;
                self.must_flush = false;
            }
            self.written = 0;
            self.output.clear();
            self.output.shrink_to(LARGE_BUFFER_BYTES);
            let mut state = self.shared.lock();
            if state.output.is_empty() {
                state.task = Some(context.waker().clone());
                return Poll::Ready(Ok(()));
            }
            state.take_output(&mut self.output);
            self.must_flush = true;
        }
    }
}
