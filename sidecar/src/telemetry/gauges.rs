//! A member's state, as metrics.

use podtable_cluster::{Follower, Voter, VoterFigures};
use podtable_model::{Figures, MessageState, Phase, RolloutPhase};
use podtable_rpc::metrics::Exposition;
use podtable_store::rollouts::backfill;
use podtable_store::splits::records;
use podtable_store::{TableCopy, View};

use super::TRAFFIC;
use crate::probes::Member;

pub fn render(member: &Member) -> String {
    let mut page = Exposition::default();
    page.gauge("damaged", "Whether this voter waits to be rebuilt", &[], matches!(member, Member::Damaged));
    match member {
        Member::Voter(voter) => of_voter(&mut page, voter),
        Member::Sidecar(follower) => of_sidecar(&mut page, follower),
        Member::Damaged => {}
    }
    page.text()
}

fn of_voter(page: &mut Exposition, voter: &Voter) {
    let VoterFigures { term, unapplied, age, log_bytes, free_bytes, volume_bytes } = voter.figures();
    let view = voter.view();
    page.gauge("leader", "Whether this voter leads", &[], voter.is_leader());
    page.gauge("term", "Raft's term, which rises with each election", &[], term);
    page.gauge("followers", "Sidecars that follow this voter", &[], voter.follower_count());
    page.gauge("unapplied_entries", "Entries that are in its log and not yet in its tables", &[], unapplied);
    if let Some(age) = age {
        page.gauge(
            "voter_lag_seconds",
            "How long ago it was last known to have every committed change",
            &[],
            age.as_secs(),
        );
    }
    page.gauge("log_bytes", "The size of its Raft log", &[], log_bytes);
    page.gauge("volume_free_bytes", "The room on its volume", &[], free_bytes);
    page.gauge("volume_bytes", "The size of its volume", &[], volume_bytes);
    page.gauge("disk_full", "Whether it knows of a voter whose disk is full", &[], voter.is_any_disk_full());
    let open = records::reports(&view).iter().flatten().filter(|split| split.phase != Phase::Complete).count();
    page.gauge("open_splits", "Splits that are not settled yet", &[], open);
    of_memory(page, &voter.chief_figures());
    of_copy(page, &view);
    view.tables().for_each(|copy| of_table(page, &view, copy));
}

fn of_sidecar(page: &mut Exposition, follower: &Follower) {
    let view = follower.view();
    let stale = follower.staleness().map_or(0, |age| age.as_secs());
    page.gauge("stale_seconds", "How long this sidecar has been out of touch", &[], stale);
    page.gauge("mapped_bytes", "The memory that the tables' mapped files take", &[], view.mapped_bytes());
    page.gauge("outbox_writes", "Writes that this sidecar holds and the store does not", &[], view.outbox().len());
    page.gauge("outbox_bytes", "The memory that those writes take", &[], view.outbox().bytes());
    page.gauge(
        "clock_skew_seconds",
        "How far the wall clock is ahead of the voters'",
        &[],
        follower.clock_skew_ms() / 1_000,
    );
    let outgrown = view.tables().filter(|copy| copy.outgrew_memory()).count();
    page.gauge("outgrown_tables", "Tables that are served from disk for want of memory", &[], outgrown);
    of_memory(page, &follower.figures());
    of_copy(page, &view);
    TRAFFIC.register(&mut page.registry);
}

fn of_memory(page: &mut Exposition, figures: &Figures) {
    if let Some(bytes) = figures.memory_bytes {
        page.gauge("memory_bytes", "This member's resident memory, without files that can be dropped", &[], bytes);
    }
    page.gauge("memory_limit_bytes", "The memory that it sizes its caches for", &[], figures.memory_limit_bytes);
}

fn of_copy(page: &mut Exposition, view: &View) {
    page.gauge("revision", "The revision of this member's copy", &[], view.revision());
    page.gauge("copy_disk_bytes", "The size of the files that hold its tables", &[], view.disk_bytes());
    for TableCopy { table, stats, .. } in view.tables().filter(|copy| copy.is_whole()) {
        page.gauge("table_rows", "Rows in each table that this member holds", &[("table", &table.name)], stats.rows);
    }
}

/// Only from voters, since every pod would say the same.
fn of_table(page: &mut Exposition, view: &View, copy: &TableCopy) {
    let definition = copy.table.definition();
    let table = ("table", copy.table.name.as_str());
    page.gauge("table_bytes", "The JSON in each table", &[table], copy.stats.bytes);
    page.gauge("table_version", "Each table's current version", &[table], definition.current);
    page.gauge(
        "rollout_blocked",
        "Whether rows block its rollout",
        &[table],
        definition.rollout_in(RolloutPhase::Blocked).is_some(),
    );
    let left = if definition.is_rolling() {
        copy.stats.rows.saturating_sub(backfill::rows_moved(view, copy).unwrap_or(0))
    } else {
        0
    };
    page.gauge("rollout_rows_left", "Rows that its rollout has yet to move", &[table], left);
    for state in MessageState::all().filter(|_| definition.queue().is_some()) {
        let count = copy.stats.queue.unwrap_or_default().count(state);
        page.gauge("queue_messages", "Messages in each queue", &[table, ("state", state.name())], count);
    }
}
