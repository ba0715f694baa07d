//! `ReplicatedTable`.
//!
//! The rules here hold even while the operator is down. Its webhook adds those that CEL cannot express.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::{CustomResource, ResourceExt};
use podtable_model::{Declaration, RolloutReport, Schema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::declared::declares;
use crate::{Declared, DeletionPolicy};

#[derive(Clone, CustomResource, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[kube(
    group = "podtable.io",
    version = "v1alpha1",
    kind = "ReplicatedTable",
    namespaced,
    status = "ReplicatedTableStatus",
    category = "podtable",
    shortname = "rtable",
    doc = "A table that the pods of a store can read locally. The resource's name is the table's name in the API.",
    printcolumn(name = "Ready", type_ = "string", json_path = ".status.conditions[?(@.type==\"Ready\")].status"),
    printcolumn(name = "State", type_ = "string", json_path = ".status.conditions[?(@.type==\"Ready\")].reason"),
    printcolumn(name = "Store", type_ = "string", json_path = ".spec.store"),
    printcolumn(name = "Type", type_ = "string", json_path = ".spec.type"),
    printcolumn(name = "Version", type_ = "integer", json_path = ".status.version"),
    printcolumn(name = "Rows", type_ = "integer", json_path = ".status.rows"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = rules()))]
pub struct ReplicatedTableSpec {
    /// The TableStore in this namespace that holds the table. Cannot be changed.
    #[schemars(length(min = 1, max = 40))]
    pub store: String,
    #[serde(flatten)]
    pub schema: Schema,
    /// Retain keeps the rows when this resource is deleted, and a table of the same name adopts them. Delete drops them.
    #[serde(default)]
    pub deletion_policy: DeletionPolicy,
}

fn rules() -> Value {
    let rule = |path: &str, rule: &str, message: &str| json!({"fieldPath": path, "rule": rule, "message": message});
    let fixed = |name: &str| {
        let message = "cannot be changed: export the rows, and import them into a new table";
        rule(&format!(".{name}"), &format!("self.{name} == oldSelf.{name}"), message)
    };
    json!([
        rule(
            ".key",
            "self.key.all(k, self.fields.exists(f, f.name == k))",
            "every key field must be among spec.fields"
        ),
        rule(
            ".key",
            "self.fields.all(f, !(f.name in self.key) || (!f.optional && !(f.type in ['list', 'map', 'any', 'sketch'])))",
            "a key field cannot be optional, nor a list, a map, a sketch or any",
        ),
        rule(
            ".indexes",
            "!has(self.indexes) || self.indexes.all(i, i.fields.all(k, self.fields.exists(f, f.name == k)))",
            "every field of an index must be among spec.fields",
        ),
        rule(
            ".flush",
            "self.replication.mode == 'Available' || (self.flush.mode == 'Quorum' && !has(self.flush.onSplit))",
            "mode Local or Buffered, and onSplit, need replication.mode Available",
        ),
        rule(
            ".indexes",
            "self.replication.mode == 'Strong' || !has(self.indexes) || self.indexes.all(i, !i.unique)",
            "a unique index needs replication.mode Strong, as only the quorum can keep it",
        ),
        fixed("key"),
        fixed("type"),
        fixed("store"),
    ])
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ReplicatedTableStatus {
    /// The generation of the spec that this status describes.
    pub observed_generation: Option<i64>,
    /// Ready: the store has this definition and all its indexes, its rollout is complete, and it takes writes.
    #[serde(default)]
    pub conditions: Vec<Condition>,
    /// How many rows the table had a few seconds ago.
    pub rows: Option<i64>,
    /// Each index, and how far it is.
    #[serde(default)]
    pub indexes: Vec<IndexReport>,
    /// How many sidecars hold the table in each way.
    pub copies: Option<CopiesReport>,
    /// The version that a pod without a pin speaks.
    pub version: Option<i64>,
    /// The highest version that rows may be in. Its migration, and those before it, cannot be edited.
    pub newest_version: Option<i64>,
    /// The latest change of version.
    pub rollout: Option<RolloutReport>,
    /// The versions that live pods pin.
    #[serde(default)]
    pub pins: Vec<PinReport>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
pub struct PinReport {
    /// The version in their annotation podtable.io/schema.
    pub version: i64,
    /// Up to 100 of them.
    pub pods: Vec<String>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
pub struct IndexReport {
    /// The index's name.
    pub name: String,
    /// Building, Ready or Failed.
    pub state: String,
    /// The rows that keep it from being built. It is tried again once they are put right.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CopiesReport {
    /// In memory only.
    pub memory: i64,
    /// In memory and on disk.
    pub memory_and_disk: i64,
    /// On disk only.
    pub disk: i64,
    /// Of those on disk, the ones that were meant to have it in memory, but whose memory limit is too low.
    pub outgrew_memory: i64,
}

declares!(ReplicatedTable, |table| Declaration {
    name: table.name_any(),
    schema: table.spec.schema.clone(),
    purpose: None
});

impl ReplicatedTable {
    /// Refuses what the store would refuse as the next spec, as far as this resource shows that.
    pub fn validate_edit(&self, new: &Schema) -> podtable_model::Result<()> {
        // A spec that the store has not taken is no ground to refuse the edit that corrects it.
        let Some(status) = self.status.as_ref().filter(|_| self.is_applied()) else { return Ok(()) };
        let old = &self.spec.schema;
        let previous = status.rollout.as_ref().and_then(|rollout| rollout.previous.clone());
        let previous =
            previous.map(|previous| Schema { version: previous.version, fields: previous.fields, ..old.clone() });
        let has_rows =
            |schema: &&Schema| status.newest_version.is_none_or(|newest| i64::from(schema.version) <= newest);
        let known = [old].into_iter().chain(&previous).filter(has_rows);
        known
            .filter(|known| known.version <= new.version)
            .max_by_key(|known| known.version)
            .map_or(Ok(()), |known| new.validate_change_from(known))?;
        if has_rows(&old) && new.version < old.version { new.validate_change_from(old) } else { Ok(()) }
    }
}
