//! What a connection's task and its calls share: the frames that are to go out, and each call's pieces that have come in.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::sync::Arc;
use std::task::Waker;

use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;
use tonic::Status;

use super::frame::{self, Frame, Kind, PAYLOAD_BYTES, violation};
use crate::wire::Ending;
use crate::{EPOCH_HEADER, STREAM_WINDOW_BYTES};

/// What one call may have sent that the other end has not read.
pub const WINDOW_BYTES: usize = STREAM_WINDOW_BYTES as usize;
/// What keeping a piece takes besides its bytes. It counts against the window too.
pub const PIECE_OVERHEAD: usize = 64;
/// Of an ending's message, so that it fits a frame.
const MESSAGE_CHARS: usize = PAYLOAD_BYTES / 8;

pub type Shared = Arc<Mutex<State>>;

#[derive(Default)]
pub struct State {
    pub output: Vec<u8>,
    /// Counts the times that `output` has been taken to be written.
    pub turn: u64,
    pub task: Option<Waker>,
    pub calls: BTreeMap<u32, Slot>,
    pub last_call: u32,
    /// Why the connection has ended.
    pub failure: Option<Status>,
}

/// One call, for as long as this end has a use for it.
#[derive(Default)]
pub struct Slot {
    pub pieces: VecDeque<Bytes>,
    /// Of pieces that have come, and that the other end has not been given credit for; and of those, the ones that have been read.
    pub received: usize,
    pub read: usize,
    /// Of pieces that have been sent, and that no credit has come for.
    pub sent: usize,
    /// What the call has added to the output, and in which turn.
    pub queued: (u64, usize),
    /// No more pieces will come.
    pub is_finished: bool,
    /// How it has ended, at either end.
    pub ending: Option<Result<(), Status>>,
    pub reader: Option<Waker>,
    pub writer: Option<Waker>,
}

pub fn wake(waker: &mut Option<Waker>) {
    waker.take().into_iter().for_each(Waker::wake);
}

fn ending_of(outcome: &Result<(), Status>) -> Ending {
    let Err(status) = outcome else { return Ending::default() };
    Ending {
        code: status.code().into(),
        message: status.message().chars().take(MESSAGE_CHARS).collect(),
        epoch: crate::dialer::number_in(status.metadata(), EPOCH_HEADER),
    }
}

fn outcome_of(ending: Ending) -> Result<(), Status> {
    let mut status = Status::new(ending.code.into(), ending.message);
    if status.code() == tonic::Code::Ok {
        return Ok(());
    }
    status.metadata_mut().insert(EPOCH_HEADER, ending.epoch.into());
    Err(status)
}

impl Slot {
    fn end(&mut self, outcome: Result<(), Status>) {
        self.ending.get_or_insert(outcome);
        wake(&mut self.reader);
        wake(&mut self.writer);
    }
}

impl State {
    pub fn send(&mut self, kind: Kind, call: u32, parts: &[&[u8]]) {
        frame::write(&mut self.output, kind, call, parts);
        wake(&mut self.task);
    }

    /// Does nothing to a call that has ended already.
    pub fn close(&mut self, call: u32, outcome: Result<(), Status>) {
        let Some(slot) = self.calls.get_mut(&call).filter(|slot| slot.ending.is_none()) else { return };
        let ending = ending_of(&outcome).encode_to_vec();
        slot.end(outcome);
        self.send(Kind::Close, call, &[&ending]);
    }

    /// Takes a frame that belongs to a call. Frames may still come for one that this end has dropped.
    pub fn deliver(&mut self, Frame { kind, call, payload }: Frame) -> io::Result<()> {
        let Some(slot) = self.calls.get_mut(&call).filter(|slot| slot.ending.is_none()) else { return Ok(()) };
        match kind {
            Kind::Data if slot.received >= WINDOW_BYTES => return Err(violation("a call has overrun its window")),
            Kind::Data => {
                slot.received += payload.len() + PIECE_OVERHEAD;
                // Copied, so that whoever keeps a small message does not keep the connection's buffer.
                slot.pieces.push_back(Bytes::copy_from_slice(payload));
                wake(&mut slot.reader);
            }
            Kind::Credit => {
                let bytes = payload.try_into().map(u32::from_be_bytes).map_err(violation)?;
                slot.sent = slot.sent.saturating_sub(bytes as usize);
                wake(&mut slot.writer);
            }
            Kind::Finish => {
                slot.is_finished = true;
                wake(&mut slot.reader);
            }
            Kind::Close => slot.end(outcome_of(Ending::decode(payload)?)),
            Kind::Open | Kind::Ping | Kind::Pong => {}
        }
        Ok(())
    }

    /// Swaps the output for an empty buffer, and lets each call add its share again.
    pub fn take_output(&mut self, empty: &mut Vec<u8>) {
        std::mem::swap(&mut self.output, empty);
        self.turn += 1;
        self.calls.values_mut().for_each(|slot| wake(&mut slot.writer));
    }

    pub fn fail(&mut self, failure: Status) {
        self.calls.values_mut().for_each(|slot| slot.end(Err(failure.clone())));
        self.failure.get_or_insert(failure);
        self.output = Vec::new();
    }
}
