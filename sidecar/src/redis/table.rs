//! Takes commands to the table: reads to this pod's copy, and writes through the log.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use podtable_cluster::Freshness;
use podtable_environment::Instant;
use podtable_model::key::push_terminated;
use podtable_model::redis::{self, Command, Moment, Outcome, Replies, Value};
use podtable_model::wire::{self, Answer, Op, Read, RedisBlock, Write, command, op, read};
use podtable_model::{Code, Result, Storage};
use podtable_store::{Form, View};

use super::{FrontDoor, OUTPUT_BYTES};

/// A longer command is not run on a thread that other connections need.
const SHORT_WORDS: usize = 17;
/// Between two looks at the clock.
const GETS_AT_ONCE: usize = 512;
/// The most that an idle connection keeps in its [`Buffers`].
const KEPT_BYTES: usize = 2 << 10;
/// A write that comes this soon after another is taken to be of the same pipeline.
const PIPELINE_PAUSE: Duration = Duration::from_millis(250);

/// Whether a connection's last write has waited in vain.
#[derive(Default)]
pub struct Backoff {
    ran_out_at: Option<Instant>,
}

/// The table in memory, for the reads that have arrived together.
pub struct Local<'a> {
    door: &'a FrontDoor,
    view: Arc<View>,
    moment: Moment,
}

/// Kept by a connection, so that a GET allocates nothing.
#[derive(Default)]
pub struct Buffers {
    key: Vec<u8>,
    record: Vec<u8>,
}

impl Local<'_> {
    pub fn reply_to(&self, words: &[Bytes], out: &mut Replies) -> bool {
        let Ok(copy) = self.view.table(&self.door.table) else { return false };
        self.door.follower.note_reads(copy, Form::Redis, words.len() - 1);
        let has_pattern = words.len() > 3 && words[0].eq_ignore_ascii_case(b"hscan");
        words.len() <= SHORT_WORDS
            && !has_pattern
            && podtable_store::kinds::redis::reply_to(&self.view, copy, words, self.moment, out)
    }

    /// Answers the plain GETs that `input` begins with, straight from the hash index. It stops at any that the interpreter must see, and
    /// once `out` is full. Returns how many it has taken.
    pub fn reply_to_gets(&self, input: &mut BytesMut, buffers: &mut Buffers, out: &mut Replies) -> usize {
        let Ok(copy) = self.view.table(&self.door.table) else { return 0 };
        let mut rest = &input[..];
        let mut answered = 0;
        while answered < GETS_AT_ONCE
            && out.bytes.len() < OUTPUT_BYTES
            && let Some((name, request_bytes)) = redis::plain_get(rest)
        {
            buffers.key.clear();
            push_terminated(&mut buffers.key, name);
            let Some(record) = copy.hashed(Form::Redis, &buffers.key, self.moment.now, &mut buffers.record) else {
                break;
            };
            match Value::string_in_raw(record.row) {
                None if !record.row.is_empty() => break,
                value => out.optional(value),
            }
            rest = &rest[request_bytes..];
            answered += 1;
        }
        input.advance(input.len() - rest.len());
        if buffers.key.capacity() + buffers.record.capacity() > KEPT_BYTES {
            *buffers = Buffers::default();
        }
        answered
    }
}

impl FrontDoor {
    /// In whole seconds, so that a date reads back as it was set.
    pub(super) fn lead(&self) -> i64 {
        self.follower.wall_clock_lead().saturating_add(500).div_euclid(1_000) * 1_000
    }

    pub(super) fn local(&self) -> Option<Local<'_>> {
        let view = self.follower.view_if_serving()?;
        view.table(&self.table)
            .ok()
            .filter(|copy| copy.is_whole() && copy.storage().is_some_and(Storage::in_memory))?;
        Some(Local { door: self, view, moment: Moment { now: self.follower.now(), lead: self.lead() } })
    }

    async fn view(&self) -> Result<Arc<View>> {
        let view = self.follower.view_with(&self.table, Freshness::default()).await?;
        redis::check_schema(&self.table, &view.table(&self.table)?.table.schema)?;
        Ok(view)
    }

    pub(super) async fn read(&self, kind: read::Kind) -> Result<Answer> {
        let read = Read { table: self.table.clone(), kind: Some(kind), version: 0 };
        let mut answer = self.follower.read(self.view().await?, read).await?;
        answer.error.take().map_or(Ok(answer), Err)
    }

    async fn catch_up(&self) -> Result<()> {
        self.follower.recent_view(Freshness { linearizable: true, ..Freshness::default() }).await.map(drop)
    }

    /// Zero if the row is absent.
    pub(super) async fn committed_revision(&self, key: &Bytes) -> Result<u64> {
        let mut found = self.read(read::Kind::Get(key.clone())).await;
        // A row that waits in the outbox has no revision yet.
        if found.as_ref().is_ok_and(|answer| answer.row_revision == 0) {
            self.catch_up().await?;
            found = self.read(read::Kind::Get(key.clone())).await;
        }
        match found {
            Err(error) if error.code() == Code::RowNotFound => Ok(0),
            found => found.map(|answer| answer.row_revision),
        }
    }

    /// A client sends a whole pipeline before it reads, so its writes do not each wait for a majority that is not there.
    async fn write(&self, command: command::Kind, backoff: &mut Backoff) -> Result<wire::Outcome> {
        if backoff.ran_out_at.is_some_and(|at| at.elapsed() < PIPELINE_PAUSE) && self.follower.is_cut_off() {
            backoff.ran_out_at = Some(Instant::now());
            return Err(
                Code::Unavailable.because("the write was not made, because no majority of voters can be reached")
            );
        }
        let _memory = self.memory.for_write(command.encoded_len()).await?;
        let outcome = self.follower.write(command.into()).await;
        let was_in_vain =
            outcome.as_ref().is_err_and(|error| matches!(error.code(), Code::Unavailable | Code::OutcomeUnknown));
        backoff.ran_out_at = was_in_vain.then(Instant::now);
        outcome
    }

    /// The replies. An error is for the whole block.
    pub(super) async fn run(&self, block: RedisBlock, backoff: &mut Backoff) -> Result<Bytes> {
        if !block.commands.iter().any(|command| Command::find(&command.words).is_ok_and(|command| command.writes)) {
            if !block.watched.is_empty() {
                self.catch_up().await?;
            }
            return Ok(self.read(read::Kind::Redis(block)).await?.json);
        }
        let shape = self.view().await?.table(&self.table)?.table.shape;
        let op = Op { table: self.table.clone(), shape, action: Some(op::Action::Redis(block)), ..Op::default() };
        let outcome = self.write(command::Kind::Write(Write { ops: vec![op] }), backoff).await?;
        Ok(outcome.results.into_iter().find_map(|result| result.json).unwrap_or_default())
    }

    /// For commands that are together only to save time. So that none is refused for another's sake, it may return them in halves.
    pub(super) async fn write_or_halve(
        &self,
        mut block: RedisBlock,
        backoff: &mut Backoff,
        out: &mut Replies<'_>,
    ) -> Option<[RedisBlock; 2]> {
        match self.run(block.clone(), backoff).await {
            Ok(replies) => out.bytes.extend_from_slice(&replies),
            Err(error) if block.commands.len() > 1 && depends_on_the_command(error.code()) => {
                let later = RedisBlock {
                    commands: block.commands.split_off(block.commands.len() / 2),
                    watched: Vec::new(),
                    ..block
                };
                return Some([block, later]);
            }
            Err(error) => block.commands.iter().for_each(|_| out.refusal(&error.clone().into())),
        }
        None
    }

    pub(super) async fn clear(&self, options: &[Bytes], backoff: &mut Backoff) -> Outcome {
        let is_known = |option: &Bytes| option.eq_ignore_ascii_case(b"sync") || option.eq_ignore_ascii_case(b"async");
        if options.len() > 1 || !options.iter().all(is_known) {
            return Err(redis::syntax_error());
        }
        self.view().await?;
        self.write(command::Kind::ClearTable(self.table.clone()), backoff).await?;
        Ok(())
    }
}

fn depends_on_the_command(code: Code) -> bool {
    matches!(code, Code::TooLarge | Code::OverBudget | Code::DiskFull | Code::Duplicate)
}
