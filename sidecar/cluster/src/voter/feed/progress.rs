//! How far one sidecar has been fed, and the message that is being put together for it.

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;
use podtable_model::wire::{Changes, effect};
use podtable_rpc::wire::{FeedMessage, Fetch, FollowRequest, Interest, Tables};
use podtable_store::feed::parts;
use podtable_store::{Fault, Run, View};
use prost::Message;

use super::MESSAGE_BYTES;
use super::excerpts::{Excerpts, without_rows_of};
use crate::voter::first_release;

#[derive(Default)]
pub struct Progress {
    /// With what has yet to be sent.
    pub revision: Option<u64>,
    skip: BTreeSet<String>,
    fetch: VecDeque<Fetch>,
    is_first_release: bool,
    excerpts: Excerpts,
    unsent: Unsent,
}

#[derive(Default)]
struct Unsent {
    message: FeedMessage,
    bytes: usize,
    /// The revision that its runs come after.
    after: Option<u64>,
    /// The same for its last run, if that is an empty one.
    quiet_after: Option<u64>,
    /// The tables whose changes have been left out.
    skipped: BTreeSet<String>,
    /// It has more than word of those.
    has_news: bool,
    /// It may take longer to apply than its size suggests.
    is_involved: bool,
}

impl Unsent {
    fn add(&mut self, run: Bytes) {
        self.quiet_after = None;
        self.bytes += run.len();
        self.message.runs.push(run);
    }

    /// Neighbours become one, so that a sidecar which skips a busy table is sent next to nothing of it.
    fn add_quiet(&mut self, run: &Run) {
        let after = self.quiet_after.inspect(|_| drop(self.message.runs.pop())).unwrap_or(run.after());
        self.message.runs.push(Changes { after, through: run.through(), changes: Vec::new() }.encode_to_vec().into());
        self.quiet_after = Some(after);
    }
}

impl Progress {
    pub fn new(request: FollowRequest, is_first_release: bool, excerpts: Excerpts) -> Progress {
        Progress {
            revision: request.after,
            skip: request.skip.into_iter().collect(),
            fetch: request.fetch.into(),
            is_first_release,
            excerpts,
            unsent: Unsent::default(),
        }
    }

    /// A voter that is behind the sidecar has nothing for it: a copy never goes back in time.
    pub fn has_work(&self, view: &View) -> bool {
        self.revision < Some(view.revision()) || (self.revision == Some(view.revision()) && !self.fetch.is_empty())
    }

    /// Whether the message should go now, rather than with the next pulse. Without an `interest`, all is wanted.
    pub fn is_due(&self, interest: Option<&Interest>) -> bool {
        let Unsent { bytes, after, skipped, has_news, .. } = &self.unsent;
        let is_wanted = |after: u64| {
            interest
                .is_none_or(|wanted| after < wanted.revision || wanted.tables.iter().any(|name| skipped.contains(name)))
        };
        *has_news || *bytes >= MESSAGE_BYTES || after.is_some_and(is_wanted)
    }

    pub fn take_message(&mut self) -> FeedMessage {
        let Unsent { mut message, skipped, is_involved, .. } = std::mem::take(&mut self.unsent);
        message.is_plain = !message.runs.is_empty() && !is_involved;
        let may_have_skipped = !message.runs.is_empty() && (!self.skip.is_empty() || !skipped.is_empty());
        FeedMessage { skipped_changes: may_have_skipped.then(|| Tables { names: Vec::from_iter(skipped) }), ..message }
    }

    /// Goes on from memory, if the next changes are there. Whether it has.
    pub fn advance_at_once(&mut self, view: &View) -> Result<bool, Fault> {
        let after = self.revision.filter(|_| self.fetch.is_empty());
        let Some(runs) = after.and_then(|after| view.history_in_memory(after, MESSAGE_BYTES)) else { return Ok(false) };
        // These would have to be decoded, which takes too long for a large one.
        let is_brief =
            |run: &Run| run.encoded.len() <= MESSAGE_BYTES || (self.skip.is_empty() && !self.is_first_release);
        if !runs.iter().all(is_brief) {
            return Ok(false);
        }
        self.add_runs(view, runs).map(|()| true)
    }

    /// Blocks on the disk.
    pub fn advance(&mut self, view: &View) -> Result<(), Fault> {
        self.unsent.has_news = true;
        self.unsent.is_involved = true;
        let Some(runs) = self.revision.map(|after| view.history(after, MESSAGE_BYTES)).transpose()?.flatten() else {
            self.revision = Some(view.revision());
            let mut catalog = parts::catalog(view)?;
            if self.is_first_release {
                first_release::adapt_catalog(&mut catalog)?;
            }
            let message = FeedMessage { reset: Some(catalog), ..FeedMessage::default() };
            self.unsent = Unsent { message, has_news: true, ..Unsent::default() };
            return Ok(());
        };
        self.add_runs(view, runs)?;
        if self.revision == Some(view.revision())
            && let Some(fetch) = self.fetch.pop_front()
            // Otherwise the table is gone, which the changes have told the sidecar.
            && let Some(copy) = view.table(&fetch.table).ok().filter(|copy| copy.table.id == fetch.table_id)
        {
            let part = parts::after(view, copy, &fetch.after_key, MESSAGE_BYTES)?;
            if let (None, Some(last)) = (part.stats, part.pairs.last()) {
                self.fetch.push_front(Fetch { after_key: last.key.clone(), ..fetch });
            }
            self.unsent.message.part = Some(part);
        }
        Ok(())
    }

    fn add_runs(&mut self, view: &View, runs: Vec<Run>) -> Result<(), Fault> {
        let Some(through) = runs.last().map(Run::through) else { return Ok(()) };
        let before = self.revision.replace(through);
        self.unsent.after = self.unsent.after.or(before);
        let crossed = view.gaps().iter().filter(|gap| before < Some(gap.next) && gap.next <= through);
        self.unsent.message.gaps.extend(crossed);
        runs.into_iter().try_for_each(|run| self.add_run(view, run))
    }

    fn add_run(&mut self, view: &View, run: Run) -> Result<(), Fault> {
        let Some(summary) = run.summary.as_deref() else {
            let mut encoded = self.filtered(run.encoded)?;
            if self.is_first_release {
                first_release::adapt_run(&mut encoded)?;
            }
            self.unsent.has_news = true;
            self.unsent.is_involved = true;
            self.unsent.add(encoded);
            return Ok(());
        };
        let is_one_version = |name: &String| view.table(name).is_ok_and(|copy| copy.table.has_one_version());
        self.unsent.is_involved |= !summary.tables.iter().all(is_one_version);
        let left_out: Vec<&String> = summary.tables.iter().filter(|table| self.skip.contains(*table)).collect();
        let has_news = left_out.is_empty() || left_out.len() < summary.tables.len();
        match () {
            () if left_out.is_empty() => self.unsent.add(run.encoded),
            () if has_news || summary.settles => self.unsent.add(self.excerpts.of(&run, &left_out)?),
            () => self.unsent.add_quiet(&run),
        }
        self.unsent.has_news |= has_news;
        for table in left_out {
            if !self.unsent.skipped.contains(table) {
                self.unsent.skipped.insert(table.clone());
            }
        }
        Ok(())
    }

    /// For a run that may hold anything.
    fn filtered(&mut self, encoded: Bytes) -> Result<Bytes, Fault> {
        if self.skip.is_empty() {
            return Ok(encoded);
        }
        without_rows_of(encoded, |effect| {
            // A table made anew under this name may well be placed on the sidecar.
            if matches!(effect.kind, Some(effect::Kind::Dropped(_))) {
                self.skip.remove(&effect.table);
            }
            let is_left_out = effect.is_of_rows() && self.skip.contains(&effect.table);
            if is_left_out && !self.unsent.skipped.contains(&effect.table) {
                self.unsent.skipped.insert(effect.table.clone());
            }
            is_left_out
        })
    }
}
