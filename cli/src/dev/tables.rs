//! Applies the manifests' tables to the store. None is ever dropped: a file can be missing for many reasons.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use podtable_crds::{EventHookSpec, Manifests, Reason, Verdict};
use podtable_model::wire::Catalog;
use podtable_model::{Declaration, Registry};
use podtable_operator::{plugins, table_status};
use podtable_rpc::wire::VoterStatus;
use podtable_rpc::{Admin, AdminError};

#[derive(Default)]
pub struct Tables {
    /// The specs that the store has answered, with yes or no, each with its table's id, which a restore changes.
    answered: BTreeMap<String, (Declaration, Option<u64>)>,
    /// The hooks that the store has refused.
    refused: BTreeMap<String, EventHookSpec>,
    /// Why the store last could not take a table.
    waiting: BTreeMap<String, String>,
    reported: BTreeMap<String, Verdict>,
}

impl Tables {
    /// Logs what has become of the indexes and rollouts. Whether no index is still being built.
    pub fn report(&mut self, catalog: &Catalog, voters: &[&VoterStatus]) -> bool {
        for (table, stats) in catalog.all() {
            let (_, now) = table_status::describe(table.definition(), stats, voters);
            let before = self.reported.insert(table.name.clone(), now.clone());
            if before.map_or(!now.holds, |before| before != now) {
                tracing::info!("table {}: {}", table.name, now.full_message());
            }
        }
        self.reported.values().all(|verdict| verdict.reason != Reason::IndexBuilding)
    }

    /// Whether everything had already been answered. A refusal ends `dev` only while it is not yet `running`.
    pub async fn apply(
        &mut self,
        admin: &Admin,
        leader: &str,
        catalog: &Catalog,
        manifests: &Manifests,
        running: bool,
    ) -> Result<bool> {
        let ids = catalog.all().map(|(table, _)| (table.name, table.id)).collect::<BTreeMap<_, _>>();
        let mut was_settled = true;
        for (name, spec) in &manifests.tables {
            let mut id = ids.get(name).copied();
            if self.answered.get(name).is_some_and(|(answered, then)| (answered, *then) == (spec, id)) {
                continue;
            }
            match admin.define_table(leader, spec).await {
                Ok((table, _)) => {
                    id = Some(table.id);
                    tracing::info!("table {name} is applied");
                }
                Err(AdminError::Refused(error)) if running => tracing::error!("table {name} stays as it was: {error}"),
                Err(AdminError::Refused(error)) => {
                    bail!("table {name} does not fit the one in the data folder: {error}")
                }
                Err(error) => {
                    let cause = error.to_string();
                    if running && self.waiting.insert(name.clone(), cause.clone()).as_ref() != Some(&cause) {
                        tracing::warn!("table {name} waits: {cause}");
                    }
                    was_settled = false;
                    continue;
                }
            }
            self.answered.insert(name.clone(), (spec.clone(), id));
            was_settled = false;
        }
        Ok(was_settled)
    }

    /// As [`Tables::apply`], for EventHooks. Those that are no longer declared are unregistered.
    pub async fn apply_hooks(
        &mut self,
        admin: &Admin,
        leader: &str,
        registry: &Registry,
        manifests: &Manifests,
        running: bool,
    ) -> Result<bool> {
        let removals = plugins::removals(registry, |event, name| {
            manifests.hooks.get(name).is_some_and(|hook| hook.event == event)
        });
        let mut was_settled = removals.is_empty();
        for removal in removals {
            admin.submit(leader, removal).await.ok();
        }
        for (name, hook) in &manifests.hooks {
            let Some(command) = plugins::registration(registry, name, hook) else { continue };
            // A refusal is tried again, since an edit of another hook may have broken the cycle.
            match admin.submit(leader, command).await {
                Err(AdminError::Refused(error)) if !running => bail!("hook {name} is refused: {error}"),
                Err(AdminError::Refused(error))
                    if self.refused.insert(name.clone(), hook.clone()).as_ref() != Some(hook) =>
                {
                    tracing::error!("hook {name} stays as it was: {error}");
                }
                _ => was_settled = false,
            }
        }
        Ok(was_settled)
    }
}
