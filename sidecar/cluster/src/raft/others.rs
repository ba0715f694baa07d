//! What the other voters have lately said of themselves, in their answers to this leader's appends.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_model::StoreVersion;
use podtable_rpc::wire::{AppendReply, Room};

/// Several heartbeats. A voter that has been silent for longer may have been replaced by another release.
const BELIEVED_FOR: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Others(Mutex<BTreeMap<u64, Word>>);

struct Word {
    speaks: StoreVersion,
    room: Option<Room>,
    feeds_nobody: bool,
    at: Instant,
}

impl Word {
    fn is_fresh(&self) -> bool {
        self.at.elapsed() < BELIEVED_FOR
    }
}

impl Others {
    pub fn hear(&self, member: u64, reply: &AppendReply) {
        let word = Word {
            speaks: StoreVersion::from_wire(reply.speaks),
            room: reply.room,
            feeds_nobody: reply.feeds_nobody,
            at: Instant::now(),
        };
        let mut words = self.0.lock();
        if words.insert(member, word).is_none() {
            words.retain(|_, word| word.is_fresh());
        }
    }

    pub fn spoken_by(&self, member: u64) -> Option<StoreVersion> {
        self.0.lock().get(&member).filter(|word| word.is_fresh()).map(|word| word.speaks)
    }

    pub fn feeds_nobody(&self, member: u64) -> bool {
        self.0.lock().get(&member).is_some_and(|word| word.feeds_nobody)
    }

    pub fn rooms(&self) -> Vec<Room> {
        self.0.lock().values().filter(|word| word.is_fresh()).filter_map(|word| word.room).collect()
    }
}
