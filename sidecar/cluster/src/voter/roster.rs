//! Who the leader hears from. It is not replicated: every member reports again within a second.
//!
//! Only the sidecars' names are passed on to the other voters, so that one that is cut off is still missed after an election.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use itertools::Itertools;
use parking_lot::Mutex;
use podtable_environment::Instant;
use podtable_model::wire::Presence;
use podtable_model::{Figures, MemberRole, MemberSummary, Members, StoreVersion};
use podtable_rpc::wire::{Loss, MemberReport, Pin, Remark, ReportReply, Sample, SidecarNames};
use tonic::Status;
use xxhash_rust::xxh3::xxh3_64;

use super::Voter;
use super::followers::FED_BY_THE_LEADER;
use crate::member::{REPORT_INTERVAL, encoded, name_at, samples};
use crate::raft::codec;

const MOST_MEMBERS: usize = 10_000;
const PRESENT_FOR: Duration = Duration::from_secs(3);
const MISSED_FOR: Duration = Duration::from_secs(300);
const FIGURES_WANTED_FOR: Duration = Duration::from_secs(15);
const PEERS_IN_A_REPLY: usize = 32;
const REMARKABLE_SKEW_MS: u64 = 10_000;
const MOST_REMARKS: usize = 100;

#[derive(Default)]
pub struct Roster {
    state: Mutex<State>,
    /// Apart, since each write asks.
    has_full_voter: AtomicBool,
}

#[derive(Default)]
struct State {
    members: BTreeMap<String, Entry>,
    /// So that a report costs the same however many sidecars there are.
    voter_names: BTreeSet<String>,
    /// Those that have fallen silent, with when they were last heard.
    missed: BTreeMap<String, (Instant, bool)>,
    /// What the leader has last told this voter, and when that was last known to hold.
    inherited: Option<(SidecarNames, Instant)>,
    /// Since when this voter has led without a break.
    since: Option<Instant>,
    figures_asked_at: Option<Instant>,
}

/// What the leader makes of a report's sender.
#[derive(Default)]
pub struct Reporter {
    pub is_voter: bool,
    pub is_first_release: bool,
    pub loss: Option<Loss>,
}

struct Entry {
    report: MemberReport,
    reporter: Reporter,
    /// Its copy differs from the leader's.
    differs: bool,
    /// The name of the last member whose address it has been told.
    told_through: String,
    figures: Option<Box<Figures>>,
    revision: u64,
    lag: u64,
    at: Instant,
}

impl State {
    fn voters(&self) -> impl Iterator<Item = &Entry> {
        self.voter_names.iter().filter_map(|name| self.members.get(name)).filter(|entry| entry.reporter.is_voter)
    }

    /// Those that are heard and those that are missed, but not those that have left.
    fn sidecars(&self) -> impl Iterator<Item = &String> {
        let heard = self.members.iter().filter(|(_, entry)| !entry.reporter.is_voter && !entry.report.has_left);
        let missed = self.missed.iter().filter(|(_, (_, is_voter))| !is_voter);
        heard.map(|(name, _)| name).chain(missed.map(|(name, _)| name))
    }

    fn sidecar_names_unless(&self, known_tag: u64) -> Option<SidecarNames> {
        let tag = self.sidecars().map(|name| xxh3_64(name.as_bytes())).fold(0, u64::wrapping_add);
        (tag != known_tag).then(|| SidecarNames { tag, names: self.sidecars().cloned().collect() })
    }

    /// Moves those that have fallen silent to the missed. A voter that has come to lead also misses those that it was told of.
    fn note_silences(&mut self, leads: bool) {
        let State { members, missed, voter_names, inherited, .. } = self;
        if let Some((inherited, at)) = inherited.take_if(|_| leads) {
            let unheard = inherited.names.into_iter().filter(|name| !members.contains_key(name));
            missed.extend(unheard.take(MOST_MEMBERS).map(|name| (name, (at, false))));
        }
        for (name, entry) in members.extract_if(.., |_, entry| entry.at.elapsed() >= PRESENT_FOR) {
            if !entry.report.has_left && missed.len() < MOST_MEMBERS {
                missed.insert(name, (entry.at, entry.reporter.is_voter));
            }
        }
        missed.retain(|_, (at, _)| leads && at.elapsed() < MISSED_FOR);
        voter_names.retain(|name| members.contains_key(name));
    }

    /// Some addresses for `member`. Reply by reply, it goes round all the others.
    fn next_peers(&self, member: &str, told_through: &mut String) -> Vec<String> {
        let later = self.members.range::<str, _>((Bound::Excluded(told_through.as_str()), Bound::Unbounded));
        let earlier = self.members.range::<str, _>((Bound::Unbounded, Bound::Included(told_through.as_str())));
        let others = later.chain(earlier).filter(|(name, _)| *name != member);
        let peers = others.filter_map(|(name, entry)| Some((name, entry.report.address.clone()?)));
        let (names, addresses): (Vec<_>, Vec<_>) = peers.take(PEERS_IN_A_REPLY).unzip();
        names.last().inspect(|last| told_through.clone_from(last));
        addresses
    }

    /// Store time starts at one wall clock, which may have been the wrong one, so the voters' median is the measure.
    fn reference_offset(&self) -> i64 {
        let mut offsets: Vec<i64> = self.voters().map(|voter| voter.report.clock_offset_ms).collect();
        offsets.sort();
        let middle = [offsets.len().saturating_sub(1) / 2, offsets.len() / 2];
        middle
            .into_iter()
            .filter_map(|at| offsets.get(at).copied())
            .min_by_key(|offset| offset.unsigned_abs())
            .unwrap_or(0)
    }
}

impl Roster {
    pub fn has_full_voter(&self) -> bool {
        self.has_full_voter.load(Ordering::Relaxed)
    }

    /// `None` until all have had the time to report.
    pub fn present(&self) -> Option<Vec<Presence>> {
        let state = self.state.lock();
        let mut members = Vec::new();
        members.extend(state.members.values().filter_map(|entry| entry.report.presence.clone()));
        state.since.filter(|since| since.elapsed() >= PRESENT_FOR).map(|_| members)
    }

    /// The revision that every member has reached. `None` until all have had the time to report.
    pub fn reached(&self) -> Option<u64> {
        let state = self.state.lock();
        state
            .since
            .filter(|since| since.elapsed() >= PRESENT_FOR)
            .and(state.members.values().filter(|entry| entry.reporter.loss.is_none()).map(|entry| entry.revision).min())
    }

    /// The names of those whose pins `matter`, in order.
    pub fn first_release_sidecars(&self, matter: impl Fn(&BTreeMap<String, u32>) -> bool) -> Vec<String> {
        let state = self.state.lock();
        let old = state.members.iter().filter(|(_, entry)| entry.reporter.is_first_release && !entry.reporter.is_voter);
        let names = old.filter(|(_, entry)| matter(&entry.report.pins)).map(|(name, _)| name.clone());
        names.sorted().take(MOST_REMARKS).collect()
    }

    /// Those that have seen the most come first.
    pub fn losses(&self) -> Vec<Loss> {
        let state = self.state.lock();
        let losses = state.members.values().filter_map(|entry| entry.reporter.loss.clone());
        losses.sorted_by_key(|loss| (Reverse(loss.seen), loss.member.clone())).take(MOST_REMARKS).collect()
    }

    /// Those that have been sent, by member. The others come with the reports after next.
    pub fn ask_for_figures(&self) -> BTreeMap<String, Figures> {
        let mut state = self.state.lock();
        state.figures_asked_at = Some(Instant::now());
        state.members.iter().filter_map(|(name, entry)| Some((name.clone(), *entry.figures.clone()?))).collect()
    }

    pub fn pins(&self) -> Vec<Pin> {
        let mut pins = BTreeMap::<_, BTreeSet<String>>::new();
        for (member, entry) in &self.state.lock().members {
            for (table, version) in &entry.report.pins {
                pins.entry((table.clone(), *version)).or_default().insert(member.clone());
            }
        }
        let pin = |((table, version), members): (_, BTreeSet<_>)| Pin {
            table,
            version,
            members: members.into_iter().take(MOST_REMARKS).collect(),
        };
        pins.into_iter().map(pin).collect()
    }

    pub fn remarks(&self) -> Vec<Remark> {
        let state = self.state.lock();
        let reference = state.reference_offset();
        let remarks = state.members.iter().filter_map(|(name, Entry { report, .. })| {
            let skew = Some(report.clock_offset_ms.saturating_sub(reference))
                .filter(|skew| skew.unsigned_abs() >= REMARKABLE_SKEW_MS);
            let remark =
                || Remark { member: name.clone(), skew_ms: skew.unwrap_or(0), rebuild: report.rebuild.clone() };
            (skew.is_some() || report.rebuild.is_some()).then(remark)
        });
        remarks.sorted_by(|a, b| a.member.cmp(&b.member)).take(MOST_REMARKS).collect()
    }
}

fn difference(own: &[Sample], other: &[Sample]) -> Option<String> {
    let mut pairs = own.iter().flat_map(|own| other.iter().map(move |other| (own, other)));
    pairs.find_map(|(own, other)| {
        own.differs_from(other).map(|table| format!("{table:?} differs from the voters' at revision {}", own.revision))
    })
}

impl Voter {
    pub(super) fn hear_report(&self, mut report: MemberReport, reporter: Reporter) -> Result<ReportReply, Status> {
        self.require_lead()?;
        let revision = report.samples.last().map_or(0, |sample| sample.revision);
        let theirs = std::mem::take(&mut report.samples);
        let figures = Some(std::mem::take(&mut report.figures)).filter(|json| !json.is_empty());
        let figures = figures.and_then(|json| serde_json::from_slice(&json).ok());
        let has_digests = theirs.iter().any(|sample| !sample.digests.is_empty());
        let wrong = has_digests.then(|| difference(&samples(&self.view()), &theirs)).flatten();
        let disk_full = self.is_any_disk_full();
        let held_back_by = self.held_back_by();
        let mut state = self.roster.state.lock();
        let name = report.presence.clone().unwrap_or_default().name;
        let earlier = state.members.get(&name);
        let differs =
            wrong.is_some() || earlier.is_some_and(|it| !has_digests && it.differs && it.revision == revision);
        let mut told_through = earlier.map_or(&name, |earlier| &earlier.told_through).clone();
        let peers = report.address.as_ref().map(|_| state.next_peers(&name, &mut told_through));
        let reply = ReportReply {
            disk_full,
            held_back_by,
            wants_figures: state.figures_asked_at.is_some_and(|at| at.elapsed() < FIGURES_WANTED_FOR),
            sidecars: report.sidecars_tag.filter(|_| reporter.is_voter).and_then(|tag| state.sidecar_names_unless(tag)),
            loss: reporter.loss.clone(),
            has_room: self.follower_count() < FED_BY_THE_LEADER,
            peers: peers.unwrap_or_default(),
            skew_ms: report.clock_offset_ms.saturating_sub(state.reference_offset()),
            // While a voter contradicts it, the leader may be the one that is wrong.
            wrong: wrong.clone().filter(|_| !state.voters().any(|voter| voter.differs)),
        };
        if state.members.len() < MOST_MEMBERS || state.members.contains_key(&name) {
            let lag = self.view().revision().saturating_sub(revision);
            state.missed.remove(&name);
            if reporter.is_voter {
                state.voter_names.insert(name.clone());
            }
            state.members.insert(
                name,
                Entry { report, reporter, differs, told_through, figures, revision, lag, at: Instant::now() },
            );
        }
        Ok(reply)
    }

    pub(super) fn roll_call(&self) -> Result<Members, Status> {
        self.require_lead()?;
        let voters = self.group.inspect(|metrics| codec::encode_membership(metrics.membership_config.membership()));
        let state = self.roster.state.lock();
        let voters: BTreeSet<&str> = voters.members.iter().map(|voter| name_at(&voter.address)).collect();
        let role_of =
            |voter: &str| if voter == self.config.member.name { MemberRole::Leader } else { MemberRole::Voter };
        let named = voters
            .iter()
            .map(|name| (role_of(name), *name))
            .chain(state.sidecars().map(|name| (MemberRole::Sidecar, name.as_str())));
        let members = named.collect::<BTreeSet<_>>().into_iter().map(|(role, name)| {
            let lag = state.members.get(name).map(|entry| entry.lag);
            let heard = state.missed.get(name).map(|(at, _)| *at).or(state.since);
            MemberSummary {
                name: name.to_owned(),
                role,
                lag,
                silent_seconds: lag.is_none().then(|| heard.map_or(0, |at| at.elapsed().as_secs())),
            }
        });
        Ok(Members { members: members.collect(), revision: self.view().revision() })
    }

    /// Never returns.
    pub(super) async fn keep_reporting(&self) {
        let mut wants_figures = false;
        loop {
            let leader = self.group.news.borrow().leader.clone();
            let mut report = self.profile.report(&self.clock, &self.view(), leader.as_deref().unwrap_or_default());
            // A leader of the first release takes a report without digests for agreement.
            if self.view().store_version() == StoreVersion::FIRST {
                report.samples = samples(&self.view());
            }
            let report = MemberReport { disk_full: self.is_disk_full(), ..report };
            let leads = self.hear_report(report.clone(), Reporter { is_voter: true, ..Reporter::default() }).is_ok();
            {
                let mut state = self.roster.state.lock();
                state.note_silences(leads);
                // Later releases tell their room with every answer to an append, which is fresher.
                let is_full = |voter: &Entry| voter.report.disk_full && voter.reporter.is_first_release;
                self.roster.has_full_voter.store(state.voters().any(is_full), Ordering::Relaxed);
                state.since = leads.then(|| state.since.unwrap_or_else(Instant::now));
            }
            let pause = tokio::time::sleep(REPORT_INTERVAL);
            if let Some(leader) = leader.filter(|_| !leads) {
                let report = MemberReport { figures: encoded(wants_figures.then(|| self.chief_figures())), ..report };
                let reporting = tokio::time::timeout(REPORT_INTERVAL, self.report_to(&leader, report));
                wants_figures = reporting.await.unwrap_or(false);
            }
            pause.await;
        }
    }

    /// Whether the leader wants figures in the next.
    async fn report_to(&self, leader: &str, report: MemberReport) -> bool {
        let tag = self.roster.state.lock().inherited.as_ref().map_or(0, |(known, _)| known.tag);
        let report = MemberReport { sidecars_tag: Some(tag), ..report };
        let Ok(reply) = self.dialer.data_path(leader).report(report).await else { return false };
        let inherited = &mut self.roster.state.lock().inherited;
        let known = inherited.take().map(|(known, _)| known);
        *inherited = reply.sidecars.or(known).map(|names| (names, Instant::now()));
        reply.wants_figures
    }
}
