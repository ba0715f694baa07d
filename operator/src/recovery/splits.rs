//! Mirrors the store's splits as resources, and passes people's decisions on. The store itself does all that needs nobody.

use podtable_crds::{Cause, SplitRecoveryStatus};
use podtable_model::wire::{Decision, command};
use podtable_model::{Phase, SplitPolicy, SplitReport};

use super::{Action, Order, Situation};

pub fn plan(situation: &Situation) -> Vec<Action> {
    let Some((seat, status)) = situation.observation.leader() else { return Vec::new() };
    let Ok(reports) = serde_json::from_slice::<Vec<SplitReport>>(&status.splits) else { return Vec::new() };
    let mut actions = Vec::new();
    for (name, open) in
        situation.open(Cause::Split).filter(|(_, open)| reports.iter().all(|report| report.id != open.report.id))
    {
        actions.extend(situation.advance(
            &name,
            open,
            Phase::Complete,
            "the store no longer has a record of this split".into(),
        ));
    }
    for report in reports {
        let name = format!("{}-split-{}", situation.store, report.id);
        let existing = situation.find(&name);
        if existing.is_none() && report.phase == Phase::Complete && report.id <= situation.last_split {
            continue;
        }
        let mut orders = Vec::new();
        let mut mistakes = String::new();
        for (table, decision) in existing.iter().flat_map(|recovery| &recovery.spec.decisions) {
            let policy = SplitPolicy::from(*decision);
            match report.tables.iter().find(|known| known.name == *table).map(|known| known.settled_by) {
                None => mistakes += &format!("; spec.decisions names {table:?}, which has no writes in this split"),
                Some(Some(settled)) if settled != policy => {
                    mistakes += &format!("; {table} had already been settled by {settled}")
                }
                Some(None) if report.phase != Phase::Detected => {
                    let decision =
                        Decision { split: report.id.cast_unsigned(), table: table.clone(), policy: policy.to_string() };
                    orders.push(Action::Order(Order::Submit {
                        leader: seat.address.clone(),
                        command: command::Kind::Decide(decision),
                    }));
                }
                Some(_) => {}
            }
        }
        let (status, message) = SplitRecoveryStatus::of_split(report);
        actions.extend(situation.record(&name, status, message + &mistakes).into_iter().chain(orders));
    }
    actions
}
