//! Takes a recovery's actions in the data folder.

use anyhow::Result;
use kube::ResourceExt;
use podtable_model::Phase;
use podtable_operator::membership::Observation;
use podtable_operator::recovery::{self, Action, OutageTimer, Situation};

use super::{Dev, Records};

#[derive(Default)]
pub struct Memory {
    outage_timer: OutageTimer,
    last_split: i64,
    /// An order is given again in every round until it has had its effect.
    last_told: Vec<String>,
}

impl Dev {
    pub(super) async fn recover(&mut self, observation: &Observation) -> Result<()> {
        let memory = &mut self.recoveries;
        let records = Records::within(&self.folder.path);
        let manifests = self.manifests.current();
        let outage = memory.outage_timer.look(&self.admin, observation, &self.members.sidecar_addresses()).await;
        let situation = Situation {
            store: manifests.store.as_deref().unwrap_or_default(),
            spec: &manifests.recovery,
            observation,
            outage: outage.as_ref(),
            recoveries: &records.list()?,
            last_split: memory.last_split,
            now: jiff::Timestamp::now(),
        };
        let mut told = Vec::new();
        for action in recovery::plan(&situation)? {
            match action {
                Action::Record { recovery, news, .. } => {
                    records.save(&recovery)?;
                    let name = recovery.name_any();
                    let report = recovery.status.unwrap_or_default().report;
                    memory.last_split = memory.last_split.max(report.id);
                    told.extend(news.map(|verdict| format!("{name} is {}: {}", verdict.reason, verdict.message)));
                    if matches!(report.phase, Phase::AwaitingDecision | Phase::AwaitingApproval) {
                        told.push(format!("see `podtable recover {name} --data {}`", self.folder.path.display()));
                    }
                }
                Action::Delete(name) => records.delete(&name)?,
                Action::RecordEpoch(epoch) => self.folder.record_epoch(epoch)?,
                Action::Order(order) => told.push(match order.give(&self.admin).await {
                    Ok(()) => order.to_string(),
                    Err(error) => format!("{}: {error}", order.reason()),
                }),
            }
        }
        told.iter().filter(|line| !memory.last_told.contains(line)).for_each(|line| tracing::warn!("{line}"));
        memory.last_told = told;
        Ok(())
    }
}
