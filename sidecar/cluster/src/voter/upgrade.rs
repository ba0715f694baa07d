//! The leader's part in an upgrade: it raises the store version once all members of the group speak the next, and until then
//! keeps out of the log what needs it.

use std::time::Duration;

use podtable_environment::Instant;
use podtable_model::wire::{BackupHead, Command, LoadStep, command, load_step};
use podtable_model::{Code, Definition, Dialect, Error, Plugin, Schema, StoreVersion, parse_json};
use podtable_store::View;

use super::Voter;
use crate::member::name_at;

/// A new store waits this long to hear from all its founders, so that its very first command is in their version.
const FOUNDERS_WAIT: Duration = Duration::from_secs(2);
const FOUNDERS_POLL: Duration = Duration::from_millis(10);

impl Voter {
    /// The other voters and learners, with what each is known to speak.
    fn versions_spoken(&self) -> Vec<(String, Option<StoreVersion>)> {
        self.group.inspect(|metrics| {
            let others = metrics.membership_config.membership().nodes().filter(|(id, _)| **id != self.group.id);
            others.map(|(id, node)| (name_at(&node.addr).to_owned(), self.group.others.spoken_by(*id))).collect()
        })
    }

    /// The members that keep the store from this release's version.
    pub(super) fn held_back_by(&self) -> Vec<String> {
        if self.view().store_version() == self.config.member.speaks {
            return Vec::new();
        }
        let behind = self.versions_spoken().into_iter().filter(|(_, speaks)| *speaks < Some(self.config.member.speaks));
        behind.map(|(name, _)| name).collect()
    }

    /// What the next proposal is to be in.
    pub(super) fn version_to_use(&self) -> StoreVersion {
        if self.held_back_by().is_empty() { self.config.member.speaks } else { self.view().store_version() }
    }

    pub(super) async fn await_founders(&self) {
        let began = Instant::now();
        while self.view().revision() == 0
            && self.versions_spoken().iter().any(|(_, speaks)| speaks.is_none())
            && began.elapsed() < FOUNDERS_WAIT
        {
            tokio::time::sleep(FOUNDERS_POLL).await;
        }
    }

    /// Why `command` must wait, if it must. Whatever else is wrong with it is left for the state machine to say.
    pub(super) fn too_early_for(
        &self,
        command: &Command,
        version: StoreVersion,
        is_first_release: bool,
    ) -> Option<Error> {
        let awaiting_voters = |what: &str| {
            (version < StoreVersion::SECOND).then(|| StoreVersion::SECOND.awaited_for(what, &self.held_back_by()))
        };
        match command.kind.as_ref()? {
            command::Kind::AcceptLoss(_) => awaiting_voters("accepting a loss"),
            command::Kind::DefineTable(define) if version < StoreVersion::SECOND => {
                let declared = declared(&self.view(), &define.name, &define.schema)?;
                if !declared.spec.mapped {
                    return awaiting_voters("`mapped: false`");
                }
                awaiting_voters("this migration").filter(|_| declared.declares_what_first_dialect_misreads())
            }
            command::Kind::Load(LoadStep { kind: Some(load_step::Kind::BeginPart(_)), .. }) => {
                awaiting_voters("restoring single tables")
            }
            command::Kind::Load(LoadStep { kind: Some(load_step::Kind::Begin(head)), .. }) => {
                let refusal = if !is_first_release {
                    awaiting_voters("restoring this backup")
                } else {
                    // Such a sidecar drops the backup's word on dialects. That matters once there is more than one.
                    let detail = "this pod's sidecar is too old to restore this backup's migrations; restart the pod";
                    (version >= StoreVersion::SECOND).then(|| Code::Unavailable.because(detail))
                };
                let has_unmapped = || head.tables(1).is_ok_and(|all| all.iter().any(|it| !it.definition().spec.mapped));
                let refusal = refusal.filter(|_| takes_second_dialect(head, is_first_release));
                refusal.or_else(|| awaiting_voters("restoring a table with `mapped: false`").filter(|_| has_unmapped()))
            }
            command::Kind::ChangePlugins(change) => {
                let Some(podtable_model::wire::plugin_change::Kind::Register(json)) = &change.kind else { return None };
                let plugin: Plugin = parse_json("the plugin", json.as_bytes()).ok()?;
                if plugin.validate().is_err() || plugin.check_dialect(Dialect::First).is_ok() {
                    return None;
                }
                awaiting_voters("this plugin").or_else(|| {
                    let outdated = self.roster.first_release_sidecars(|_| true).join(", ");
                    let detail =
                        format!("this plugin waits for the pods with an older sidecar to be restarted: {outdated}");
                    (!outdated.is_empty()).then(|| Code::Unavailable.because(detail))
                })
            }
            _ => None,
        }
    }
}

/// Whether the backup has a migration that the first dialect would misread. If `is_unsaid`, whether it may have.
fn takes_second_dialect(head: &BackupHead, is_unsaid: bool) -> bool {
    let mut head = head.clone();
    for table in head.tables.iter_mut().filter(|_| is_unsaid) {
        let schema = table.declaration.as_ref().map_or("", |declaration| &declaration.schema);
        let migrations = parse_json::<Schema>("the schema", schema.as_bytes()).map(|schema| schema.migrations);
        table.second_dialect = migrations.iter().flatten().map(|migration| migration.to).collect();
    }
    head.tables(1).is_ok_and(|all| all.iter().any(|table| table.definition().is_misread_up_to(u32::MAX)))
}

fn declared(view: &View, name: &str, schema: &str) -> Option<Definition> {
    let schema = parse_json("the schema", schema.as_bytes()).ok()?;
    let revision = view.revision() + 1;
    match view.table(name) {
        Ok(copy) => copy.table.definition().redefined(schema, revision).ok(),
        Err(_) => Definition::new(name.to_owned(), schema, revision).ok(),
    }
}
