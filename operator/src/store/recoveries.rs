//! Takes a recovery's actions on Kubernetes.

use anyhow::{Context as _, Result};
use kube::ResourceExt;
use kube::api::{DeleteParams, ListParams, PostParams};
use kube::runtime::events::EventType;
use podtable_crds::{SplitRecovery, TableStore, TableStoreStatus};
use podtable_model::Phase;

use super::identity;
use crate::context::{Context, Handle, objects};
use crate::membership::Observation;
use crate::names;
use crate::recovery::{self, Action, Situation};

/// Whether any recovery is under way.
pub async fn drive(
    store: &TableStore,
    context: &Context,
    handle: &mut Handle,
    observation: &Observation,
    status: &mut TableStoreStatus,
) -> Result<bool> {
    let name = store.name_any();
    let api = context.api::<SplitRecovery>(store);
    let sidecars = [names::sidecars_address(&store.namespace().unwrap_or_default(), &name)];
    let outage = handle.outage_timer.look(&handle.admin, observation, &sidecars).await;
    // Read afresh: acting on an approval or a status that is out of date could found an epoch that nobody wants.
    let mut recoveries = api.list(&ListParams::default()).await.context("cannot list the SplitRecoveries")?.items;
    recoveries.retain(|recovery| {
        recovery.owner_references().iter().any(|owner| Some(&owner.uid) == store.metadata.uid.as_ref())
    });
    let spec = &store.spec.recovery;
    let last_split = status.last_split.unwrap_or(0);
    let now = jiff::Timestamp::now();
    let situation = Situation {
        store: &name,
        spec,
        observation,
        outage: outage.as_ref(),
        recoveries: &recoveries,
        last_split,
        now,
    };
    let actions = recovery::plan(&situation)?;
    let is_open =
        |recovery: &SplitRecovery| recovery.status.as_ref().is_none_or(|status| status.report.phase != Phase::Complete);
    let is_busy = !actions.is_empty() || recoveries.iter().any(is_open);
    for action in actions {
        match action {
            Action::Record { mut recovery, is_new, news } => {
                let recorded = recovery.status.take().unwrap_or_default();
                if is_new {
                    recovery.metadata = objects::metadata(store, recovery.name_any());
                    *recovery =
                        api.create(&PostParams::default(), &recovery).await.context("cannot create a SplitRecovery")?;
                }
                context.write_status(&*recovery, &Default::default(), &recorded).await?;
                status.last_split = status.last_split.max(Some(recorded.report.id).filter(|id| *id > 0));
                if let Some(verdict) = news {
                    let kind = if verdict.holds && !is_new { EventType::Normal } else { EventType::Warning };
                    context.event(&*recovery, kind, &verdict.reason.to_string(), &verdict.message).await;
                }
            }
            Action::Delete(name) => drop(api.delete(&name, &DeleteParams::default()).await?),
            Action::RecordEpoch(epoch) => {
                identity::record_epoch(store, context, epoch).await?;
                handle.identity.epoch = epoch;
            }
            Action::Order(order) => {
                context.step_event(store, order.reason(), &order, &order.give(&handle.admin).await).await;
            }
        }
    }
    Ok(is_busy)
}
