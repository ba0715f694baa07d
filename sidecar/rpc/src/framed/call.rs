//! One call on a framed stream, at either end. It is cancelled when both of its halves have been dropped.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use prost::Message;
use tonic::Status;

use super::frame::{Kind, PAYLOAD_BYTES};
use super::state::{PIECE_OVERHEAD, Shared, WINDOW_BYTES};
use crate::MESSAGE_BYTES;

/// What one call may add to one write, so that a heartbeat waits behind little of a large entry.
const TURN_BYTES: usize = 128 << 10;

pub struct Call {
    pub sender: Sender,
    pub receiver: Receiver,
}

pub struct Sender(Arc<Handle>);

pub struct Receiver {
    handle: Arc<Handle>,
    /// The length of a message of several pieces, and those that have been read.
    partial: Option<(usize, Vec<u8>)>,
}

pub(super) struct Handle {
    shared: Shared,
    number: u32,
}

impl Handle {
    pub fn close(&self, outcome: Result<(), Status>) {
        self.shared.lock().close(self.number, outcome);
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        if state.calls.get(&self.number).is_some_and(|slot| slot.ending.is_none()) {
            state.close(self.number, Err(Status::cancelled("the other end has given up the call")));
        }
        state.calls.remove(&self.number);
    }
}

fn malformed(what: impl ToString) -> Status {
    Status::internal(format!("a message is malformed: {}", what.to_string()))
}

impl Call {
    /// Its slot must be in the state.
    pub(super) fn new(shared: Shared, number: u32) -> Call {
        let handle = Arc::new(Handle { shared, number });
        Call { sender: Sender(handle.clone()), receiver: Receiver { handle, partial: None } }
    }

    pub(super) fn handle(&self) -> Arc<Handle> {
        self.sender.0.clone()
    }

    /// For a call that is one question and its answer.
    pub async fn answer<Question: Message + Default, Answer: Message, F: Future<Output = Result<Answer, Status>>>(
        mut self,
        answer: impl FnOnce(Question) -> F,
    ) -> Result<(), Status> {
        let answer = answer(self.receiver.expect().await?).await?;
        self.sender.send(answer).await
    }
}

impl Sender {
    pub async fn send(&mut self, message: impl Message) -> Result<(), Status> {
        let encoded = message.encode_to_vec();
        drop(message);
        self.send_encoded(&[&encoded]).await
    }

    /// One message, which is all `parts` in a row. Returns once it is on its way. If this is cancelled, the call must be dropped.
    pub async fn send_encoded(&mut self, parts: &[&[u8]]) -> Result<(), Status> {
        let length = (parts.iter().map(|part| part.len()).sum::<usize>() as u32).to_be_bytes();
        let mut piece = Vec::with_capacity(1 + parts.len());
        let mut room = PAYLOAD_BYTES;
        for mut part in [&length[..]].into_iter().chain(parts.iter().copied()) {
            while part.len() > room {
                let (fitting, rest) = part.split_at(room);
                piece.push(fitting);
                poll_fn(|context| self.poll_send(context, &piece)).await?;
                piece.clear();
                room = PAYLOAD_BYTES;
                part = rest;
            }
            piece.push(part);
            room -= part.len();
        }
        poll_fn(|context| self.poll_send(context, &piece)).await
    }

    fn poll_send(&self, context: &Context, parts: &[&[u8]]) -> Poll<Result<(), Status>> {
        let ended = || Status::cancelled("the call has ended");
        let mut state = self.0.shared.lock();
        let turn = state.turn;
        let slot = state.calls.get_mut(&self.0.number).ok_or_else(ended)?;
        if let Some(ending) = &slot.ending {
            return Poll::Ready(Err(ending.clone().err().unwrap_or_else(ended)));
        }
        let queued = if slot.queued.0 == turn { slot.queued.1 } else { 0 };
        if slot.sent >= WINDOW_BYTES || queued >= TURN_BYTES {
            slot.writer = Some(context.waker().clone());
            return Poll::Pending;
        }
        let bytes = parts.iter().map(|part| part.len()).sum::<usize>() + PIECE_OVERHEAD;
        slot.sent += bytes;
        slot.queued = (turn, queued + bytes);
        state.send(Kind::Data, self.0.number, parts);
        Poll::Ready(Ok(()))
    }

    /// Tells the other end that no more messages come.
    pub fn finish(self) {
        self.0.shared.lock().send(Kind::Finish, self.0.number, &[]);
    }
}

impl Receiver {
    /// `None` after the last. Safe to cancel.
    pub async fn next<M: Message + Default>(&mut self) -> Result<Option<M>, Status> {
        self.next_encoded().await?.map(M::decode).transpose().map_err(malformed)
    }

    /// For a message that must come.
    pub async fn expect<M: Message + Default>(&mut self) -> Result<M, Status> {
        M::decode(self.expect_encoded().await?).map_err(malformed)
    }

    pub async fn expect_encoded(&mut self) -> Result<Bytes, Status> {
        self.next_encoded().await?.ok_or_else(|| malformed("it is missing"))
    }

    async fn next_encoded(&mut self) -> Result<Option<Bytes>, Status> {
        poll_fn(|context| self.poll_message(context)).await
    }

    fn poll_message(&mut self, context: &Context) -> Poll<Result<Option<Bytes>, Status>> {
        loop {
            let Some(mut piece) = ready!(self.poll_piece(context))? else {
                return Poll::Ready(self.partial.take().map_or(Ok(None), |_| Err(malformed("it broke off"))));
            };
            let (length, mut message) = match self.partial.take() {
                Some(partial) => partial,
                None => match piece.try_get_u32().map_err(malformed)? as usize {
                    length if length == piece.len() => return Poll::Ready(Ok(Some(piece))),
                    length if length <= MESSAGE_BYTES => (length, Vec::with_capacity(length)),
                    length => return Poll::Ready(Err(malformed(format!("it has {length} bytes")))),
                },
            };
            message.extend_from_slice(&piece);
            match message.len().cmp(&length) {
                std::cmp::Ordering::Less => self.partial = Some((length, message)),
                std::cmp::Ordering::Equal => return Poll::Ready(Ok(Some(message.into()))),
                std::cmp::Ordering::Greater => return Poll::Ready(Err(malformed("it is longer than it says"))),
            }
        }
    }

    /// What came before the call ended is still read.
    fn poll_piece(&self, context: &Context) -> Poll<Result<Option<Bytes>, Status>> {
        let mut state = self.handle.shared.lock();
        let Some(slot) = state.calls.get_mut(&self.handle.number) else { return Poll::Ready(Ok(None)) };
        let Some(piece) = slot.pieces.pop_front() else {
            return match &slot.ending {
                Some(ending) => Poll::Ready(ending.clone().map(|()| None)),
                None if slot.is_finished => Poll::Ready(Ok(None)),
                None => {
                    slot.reader = Some(context.waker().clone());
                    Poll::Pending
                }
            };
        };
        slot.read += piece.len() + PIECE_OVERHEAD;
        if slot.read >= WINDOW_BYTES / 4 && slot.ending.is_none() {
            let credit = std::mem::take(&mut slot.read);
            slot.received -= credit;
            state.send(Kind::Credit, self.handle.number, &[&(credit as u32).to_be_bytes()]);
        }
        Poll::Ready(Ok(Some(piece)))
    }
}
