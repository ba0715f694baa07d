//! The resources of `podtable.io/v1alpha1`.
//!
//! The doc comments on their fields are the manual that `kubectl explain` shows. The YAML beside this crate is made from
//! these types by `make generate`.

#![expect(clippy::duplicated_attributes, reason = "several printer columns have the same type")]

mod backup;
mod declared;
mod hook;
mod manifest;
mod queue;
mod reason;
mod recovery;
mod recovery_settings;
mod status;
mod store;
mod structure;
mod table;
mod template;
mod topic;
mod yaml;

pub use backup::{BackupReport, Bucket, Location, RestoreSource, StoreBackup, StoreBackupSpec, StoreBackupStatus};
pub use declared::{Declared, MessagesStatus, is_taken};
pub use hook::{EventHook, EventHookSpec, EventHookStatus};
pub use manifest::{ManifestError, Manifests, is_resource_name};
pub use queue::ReplicatedQueue;
pub use reason::Reason;
pub use recovery::{Cause, Decision, SplitRecovery, SplitRecoverySpec, SplitRecoveryStatus};
pub use recovery_settings::{QuorumLoss, Recovery};
pub use status::{DEGRADED, PODS_CURRENT, READY, Verdict, find_condition, holds};
pub use store::{
    ClockSkew, OutdatedPod, Redis, Sidecars, Storage, TableStore, TableStoreSpec, TableStoreStatus, Tracing, Volumes,
    VoterReport, Voters,
};
pub use table::{CopiesReport, IndexReport, PinReport, ReplicatedTable, ReplicatedTableSpec, ReplicatedTableStatus};
pub use template::PodTemplate;
pub use topic::ReplicatedTopic;

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    CustomResourceDefinition, JSON, JSONSchemaProps,
};
use kube::{CustomResourceExt, Resource};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum DeletionPolicy {
    #[default]
    Retain,
    Delete,
}

pub fn resources() -> [CustomResourceDefinition; 7] {
    [
        TableStore::crd(),
        ReplicatedTable::crd(),
        ReplicatedQueue::crd(),
        ReplicatedTopic::crd(),
        EventHook::crd(),
        SplitRecovery::crd(),
        StoreBackup::crd(),
    ]
}

/// Each CustomResourceDefinition as a file name and its YAML.
pub fn definitions() -> Result<Vec<(String, String)>, serde_saphyr::ser::Error> {
    let file = |mut definition: CustomResourceDefinition| {
        default_optional_spec(&mut definition);
        default_status(&mut definition);
        let yaml = serde_saphyr::to_string(&definition)?;
        Ok((
            format!("{}.yaml", definition.spec.names.plural),
            format!("# Made by `make generate`. Do not edit.\n{yaml}"),
        ))
    };
    resources().into_iter().map(file).collect()
}

fn roots(definition: &mut CustomResourceDefinition) -> impl Iterator<Item = &mut JSONSchemaProps> {
    definition.spec.versions.iter_mut().filter_map(|version| version.schema.as_mut()?.open_api_v3_schema.as_mut())
}

/// Lets a manifest leave out a spec whose fields are all optional.
fn default_optional_spec(definition: &mut CustomResourceDefinition) {
    for root in roots(definition) {
        let spec = root.properties.as_mut().and_then(|properties| properties.get_mut("spec"));
        if let Some(spec) = spec.filter(|spec| spec.required.is_none()) {
            spec.default = Some(JSON(serde_json::json!({})));
            root.required = None;
        }
    }
}

/// Flux and Helm take a resource without a status for a healthy one. This one says that the operator has yet to look.
fn default_status(definition: &mut CustomResourceDefinition) {
    // The operator makes those itself, and tells by the lack of a status that it has not finished.
    if definition.spec.names.kind == SplitRecovery::kind(&()) {
        return;
    }
    for status in roots(definition).filter_map(|root| root.properties.as_mut()?.get_mut("status")) {
        status.default = Some(JSON(serde_json::json!({"observedGeneration": -1})));
    }
}
