//! Puts what the voters say of a table into a status.

use podtable_crds::{CopiesReport, IndexReport, PinReport, Reason, ReplicatedTableStatus, Verdict};
use podtable_model::wire::Stats;
use podtable_model::{Definition, IndexState, RolloutPhase, RolloutReport, TableIndex};
use podtable_rpc::wire::{Copies, VoterStatus};

/// All but the conditions and the generation, and the verdict for Ready.
pub fn describe(table: &Definition, stats: Stats, voters: &[&VoterStatus]) -> (ReplicatedTableStatus, Verdict) {
    let index = |index: &TableIndex| IndexReport {
        name: index.spec.name.clone(),
        state: index.state.name().into(),
        message: index.state.failure().map(str::to_owned),
    };
    let pins =
        voters.iter().filter(|voter| voter.leads).flat_map(|leader| &leader.pins).filter(|pin| pin.table == table.name);
    let mut copies = Copies::default();
    voters
        .iter()
        .flat_map(|voter| &voter.copies)
        .filter(|each| each.table == table.name)
        .for_each(|each| copies.add(each));
    let [memory, memory_and_disk, disk, outgrew_memory] =
        [copies.memory, copies.memory_and_disk, copies.disk, copies.outgrew_memory].map(i64::from);
    let status = ReplicatedTableStatus {
        rows: Some(stats.rows.cast_signed()),
        indexes: declared_indexes(table).map(index).collect(),
        copies: Some(CopiesReport { memory, memory_and_disk, disk, outgrew_memory }),
        version: Some(table.current.into()),
        newest_version: Some(table.newest.into()),
        rollout: table.rollout_report(stats.backfilled, stats.rows),
        pins: pins.map(|pin| PinReport { version: pin.version.into(), pods: pin.members.clone() }).collect(),
        ..ReplicatedTableStatus::default()
    };
    let verdict = readiness(table, &status);
    (status, verdict)
}

fn declared_indexes(table: &Definition) -> impl Iterator<Item = &TableIndex> {
    table.indexes.iter().filter(|index| index.versions.contains(&table.spec.version))
}

fn readiness(table: &Definition, status: &ReplicatedTableStatus) -> Verdict {
    let failed = declared_indexes(table).find_map(|index| Some((&index.spec.name, index.state.failure()?)));
    let unbuilt = declared_indexes(table).find(|index| index.state != IndexState::Ready);
    match (failed, status.rollout.as_ref().filter(|_| table.is_rolling()), unbuilt) {
        (Some((name, failure)), ..) => Verdict {
            particulars: Some(failure.to_owned()),
            ..Verdict::no(Reason::IndexFailed, format!("the index {name:?} cannot be built"))
        },
        (None, Some(rollout), _) => rolling(table, rollout, &status.pins),
        (None, None, Some(index)) => Verdict::no(
            Reason::IndexBuilding,
            format!("the table is in use while the index {:?} is built", index.spec.name),
        ),
        (None, None, None) => Verdict::yes(Reason::Serving, "the table takes reads and writes"),
    }
}

fn rolling(table: &Definition, rollout: &RolloutReport, pins: &[PinReport]) -> Verdict {
    let holds_up = |pin: &&PinReport| match (rollout.phase, pin.version as u32) {
        (RolloutPhase::Distributing, version) => table.would_strand(version),
        (RolloutPhase::Backfilling, version) => version > table.current && table.served.contains(&version),
        _ => false,
    };
    let mut message = step(rollout, rollout.phase);
    for PinReport { version, pods } in pins.iter().filter(holds_up) {
        message += &format!("; it waits until no pod pins version {version}, as {} do", pods.join(", "));
    }
    match rollout.phase {
        RolloutPhase::Blocked => {
            Verdict { particulars: Some(rollout.obstacles.join("; ")), ..Verdict::no(Reason::RolloutBlocked, message) }
        }
        _ if table.spec.paused => Verdict::no(Reason::RolloutPaused, message),
        _ => Verdict::no(Reason::RollingOut, message),
    }
}

pub fn step(rollout: &RolloutReport, phase: RolloutPhase) -> String {
    let to = rollout.to;
    match phase {
        RolloutPhase::Validating => format!("every row is tried against version {to}"),
        RolloutPhase::Blocked => format!("some rows cannot be converted to version {to}"),
        RolloutPhase::Distributing => format!("the members get version {to} and its indexes"),
        RolloutPhase::Backfilling => format!("version {to} is served, and the rows are moved to it"),
        RolloutPhase::Complete => format!("every row is in version {to}"),
    }
}

/// The phases that a rollout has entered between two looks. A short one may be over before it is seen.
pub fn phases_entered(old: Option<&RolloutReport>, new: &RolloutReport) -> Vec<RolloutPhase> {
    use RolloutPhase::{Backfilling, Blocked, Complete, Distributing, Validating};
    let before = old.filter(|old| (old.from, old.to) == (new.from, new.to)).map(|old| old.phase);
    let is_entered = |phase: &RolloutPhase| match *phase == new.phase {
        true => before != Some(new.phase),
        false => *phase != Blocked && before < Some(*phase) && *phase < new.phase,
    };
    [Validating, Blocked, Distributing, Backfilling, Complete].into_iter().filter(is_entered).collect()
}
