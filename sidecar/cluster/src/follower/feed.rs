//! Applies one voter's feed, and moves to another when it fails or loses touch.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use futures::TryStreamExt;
use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_model::wire::{Catalog, TablePart};
use podtable_model::{Labels, Storage};
use podtable_rpc::wire::{Copies, FeedMessage, Fetch, FollowRequest, Pulse};
use podtable_store::feed::follow;
use podtable_store::{Draft, Fault, Placement, View};
use prost::Message;

use super::connectivity::Connectivity;
use super::interest::Interest;
use super::leases::Leases;
use super::link::Link;
use super::local::Local;
use super::opening::unless_full;
use super::reporter::Reporter;
use super::search::{Opened, Search, is_in_touch};
use super::volume::Volume;
use super::watch::Watches;

const RETRY_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A broken connection is noticed within seconds. This is for a voter that answers pings and nothing else.
const SILENCE: Duration = Duration::from_secs(30);
/// A voter that has lost touch may still have news, so it is heard out for this long.
const LEAST_STAY: Duration = Duration::from_secs(1);
/// On a leader that feeds enough others, before looking for another voter.
const CROWDED_STAY: Duration = Duration::from_secs(5);
const LARGE_MESSAGE_BYTES: usize = 4 << 20;
/// A change to a row has all its patches in the outbox applied again, so with more intents no message is brief.
const BRIEF_OUTBOX: usize = 512;
/// A change is held as it came, as rows in the draft, and in RocksDB's batch.
const HELD_PER_BYTE: usize = 3;

enum Ending {
    /// This sidecar now wants other tables than it asked for, or a new stream.
    AskAgain,
    Prefer(String),
    MoveOn(String),
}

pub struct Feed {
    pub local: Arc<Local>,
    pub link: Arc<Link>,
    pub connectivity: Arc<Connectivity>,
    pub reporter: Arc<Reporter>,
    pub volume: Volume,
    pub watches: Arc<Watches>,
    pub leases: Arc<Leases>,
    pub interest: Arc<Interest>,
    /// What the message in hand takes. It cannot wait for memory, since the requests that have that may be waiting for it.
    pub applying_bytes: AtomicUsize,
    /// Where to look for voters.
    pub seeds: Vec<String>,
    /// Only the feed moves tables, so that what it has asked for and what the copy needs cannot part ways in between.
    pub new_labels: Mutex<Option<Labels>>,
}

impl Feed {
    /// Ends only with a failure that a restart can cure.
    pub async fn run(&self) -> Result<()> {
        let mut search = Search::new(self.local.dialer.clone(), self.seeds.clone(), self.local.environment().random());
        let mut pause = RETRY_PAUSE;
        let mut preferred = None;
        loop {
            let asked = request(&self.local.view());
            let known = self.link.voters();
            if let Some(opened) = search.open(&known, &asked, preferred.take().or(self.link.source()).as_deref()).await
            {
                let voter = opened.voter.clone();
                match self.follow(opened, asked).await {
                    Ok(Ending::AskAgain) => continue,
                    Ok(Ending::Prefer(leader)) => {
                        preferred = Some(leader);
                        continue;
                    }
                    Ok(Ending::MoveOn(cause)) => search.complain(voter, &cause),
                    Err(fault) if fault.is_damage() && self.reporter.rebuild_if_wrong().await? => continue,
                    Err(fault) => return Err(fault.into()),
                }
            }
            self.link.set_source(None);
            pause = if self.link.staleness().is_some() { (2 * pause).min(LONGEST_RETRY_PAUSE) } else { RETRY_PAUSE };
            if self.link.staleness().is_some() {
                self.link.set_leader(None);
            }
            let own = &self.local.store_id;
            let now = &self.local.credentials.load()?.store_id;
            ensure!(own == now, "store {own} has been replaced by {now}; starting afresh");
            tokio::time::sleep(pause).await;
        }
    }

    async fn follow(&self, mut opened: Opened, asked: FollowRequest) -> Result<Ending, Fault> {
        let skipped: Arc<[String]> = asked.skip.clone().into();
        let interests = opened.following.interests.take();
        let is_framed = interests.is_some();
        let telling = async {
            if let Some(voter) = interests.filter(|_| !skipped.is_empty()) {
                self.interest.keep_telling(voter, &skipped, |table| self.watches.is_watched(table)).await;
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            ending = self.apply_feed(opened, asked, &skipped, is_framed) => ending,
            never = telling => never,
        }
    }

    async fn apply_feed(
        &self,
        mut opened: Opened,
        mut asked: FollowRequest,
        skipped: &Arc<[String]>,
        is_framed: bool,
    ) -> Result<Ending, Fault> {
        let began = Instant::now();
        let mut pulse = Some(opened.first_pulse.clone());
        let mut served = None;
        self.link.set_source(Some(opened.voter.clone()));
        loop {
            if let Some(pulse) = pulse {
                self.hear(&pulse);
                self.reporter.hear_store_version(pulse.store_version)?;
                if !is_in_touch(&pulse) && began.elapsed() > LEAST_STAY {
                    return Ok(Ending::MoveOn("it has lost touch with the majority".into()));
                }
                self.link.set_voters(pulse.voters);
                self.save_clock().await?;
                if let Some(leader) =
                    self.reporter.take_offer().filter(|leader| *leader != opened.voter && asked.fetch.is_empty())
                {
                    return Ok(Ending::Prefer(leader));
                }
                if pulse.is_crowded && began.elapsed() > CROWDED_STAY {
                    return Ok(Ending::AskAgain);
                }
            }
            let mut message = match tokio::time::timeout(SILENCE, opened.following.feed.try_next()).await {
                Ok(Ok(Some(message))) => message,
                Ok(Ok(None)) => return Ok(Ending::MoveOn("the feed ended".into())),
                Ok(Err(status)) => return Ok(Ending::MoveOn(podtable_rpc::describe(&status))),
                Err(_) => return Ok(Ending::MoveOn("it has gone silent".into())),
            };
            // An absence must be noticed before the copy moves on, since it records how far the copy was.
            self.connectivity.is_cut_off();
            pulse = message.pulse.take();
            let was_reset = message.reset.is_some();
            if message.reset.as_ref().is_some_and(|catalog| is_older(catalog, &self.local.view())) {
                return Ok(Ending::MoveOn("it has less than this sidecar has already shown".into()));
            }
            if !is_framed && message.encoded_len() > LARGE_MESSAGE_BYTES {
                // A stream of gRPC keeps a buffer as large as its largest message for as long as it lives.
                drop(opened);
                pulse.iter().for_each(|pulse| self.hear(&Pulse { caught_up: false, ..pulse.clone() }));
                return self.apply_message(message, skipped).await.map(|()| Ending::AskAgain);
            }
            if let Some(part) = &message.part {
                note_progress(&mut asked.fetch, part);
            }
            if message != FeedMessage::default() {
                self.apply_message(message, skipped).await?;
            }
            if self.link.staleness().is_none() {
                self.volume.return_if_due().await?;
            }
            let new_labels = self.new_labels.lock().take();
            if let Some(labels) = new_labels {
                self.local.replica.with_store(|store| store.set_placement(Placement::Sidecar(labels))).await?;
            }
            if was_reset || (self.link.staleness().is_none() && self.reporter.rebuild_if_wrong().await?) {
                return Ok(Ending::AskAgain);
            }
            let view = self.local.view();
            let may_need_more = served.replace(view.holdings().clone()).as_ref() != Some(view.holdings());
            if may_need_more && !is_served_by(&view, &asked) {
                return Ok(Ending::AskAgain);
            }
        }
    }

    async fn apply_message(&self, message: FeedMessage, skipped: &Arc<[String]>) -> Result<(), Fault> {
        let bytes = message.encoded_len();
        self.applying_bytes.store(HELD_PER_BYTE * bytes, Ordering::Relaxed);
        let is_brief = message.is_plain && self.local.view().outbox().len() <= BRIEF_OUTBOX;
        let bytes = if is_brief { bytes } else { usize::MAX };
        let watches = self.watches.clone();
        let skipped = skipped.clone();
        let applied = self.local.replica.edit(bytes, move |draft| apply(draft, message, &watches, &skipped)).await;
        self.applying_bytes.store(0, Ordering::Relaxed);
        applied?;
        self.local.dialer.epoch.set(self.local.view().epoch());
        Ok(())
    }

    /// So that rows expire on time after a restart, even while no voter answers.
    async fn save_clock(&self) -> Result<(), Fault> {
        if self.local.clock.needs_saving() {
            let clock = self.local.clock.clone();
            unless_full(self.local.environment().blocking(move || clock.save()).await)?;
        }
        Ok(())
    }

    fn hear(&self, pulse: &Pulse) {
        if let Some(age) = pulse.age_ms.map(Duration::from_millis) {
            self.leases.follow_clock(pulse.time);
            if let Some(at) = Instant::now().checked_sub(age) {
                self.connectivity.note_heard(at);
                if pulse.caught_up {
                    self.link.note_current(at);
                }
            }
        }
        self.link.set_leader(pulse.leader.clone().filter(|_| is_in_touch(pulse)));
    }
}

/// A copy never goes back in time, also not when it is fetched afresh. Only a new epoch may have less.
fn is_older(catalog: &Catalog, view: &View) -> bool {
    catalog.epoch <= view.epoch() && catalog.revision < view.revision()
}

/// It takes the message, so that a large one is freed before the draft is written.
fn apply(draft: &mut Draft, message: FeedMessage, watches: &Watches, skipped: &Arc<[String]>) -> Result<(), Fault> {
    if let Some(catalog) = &message.reset {
        tracing::info!(from = draft.view().revision(), to = catalog.revision, "fetching the tables afresh");
        follow::reset(draft, catalog)?;
    }
    let runs = message.runs.iter().map(|run| follow::apply(draft, run.clone())).collect::<Result<Vec<_>, _>>()?;
    watches.note(&message, &runs, skipped);
    message.part.as_ref().map_or(Ok(()), |part| follow::load(draft, part))
}

fn request(view: &View) -> FollowRequest {
    let mut request = FollowRequest { after: view.has_catalog().then(|| view.revision()), ..FollowRequest::default() };
    for copy in view.tables() {
        let table = copy.table.name.clone();
        request.copies.extend(copy.storage().map(|storage| Copies {
            table: table.clone(),
            memory: (storage == Storage::Memory).into(),
            memory_and_disk: (storage == Storage::MemoryAndDisk).into(),
            disk: (storage == Storage::Disk).into(),
            outgrew_memory: copy.outgrew_memory().into(),
        }));
        if let Some(after_key) = copy.loaded_through.clone() {
            request.fetch.push(Fetch { table, table_id: copy.table.id, after_key });
        } else if copy.storage().is_none() {
            request.skip.push(table);
        }
    }
    request
}

/// Keeps `fetches` equal to what the voter has still to send.
fn note_progress(fetches: &mut Vec<Fetch>, part: &TablePart) {
    fetches.retain_mut(|fetch| {
        if let (true, Some(last)) = (fetch.table == part.table, part.pairs.last()) {
            fetch.after_key = last.key.clone();
        }
        fetch.table != part.table || part.stats.is_none()
    });
}

/// Whether a stream that goes on as `asked` brings what `view` needs.
fn is_served_by(view: &View, asked: &FollowRequest) -> bool {
    let needed = request(view);
    needed.skip == asked.skip && needed.fetch == asked.fetch && needed.copies == asked.copies
}
