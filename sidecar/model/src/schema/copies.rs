//! Which pods hold a table, and on what.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Replication;

/// With the value `none`, a pod holds no table, whatever their rules say.
pub const COPIES_LABEL: &str = "podtable.io/copies";

pub type Labels = BTreeMap<String, String>;

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
pub struct CopyRule {
    /// The pods that this rule is for; all of them if left out.
    #[serde(default)]
    selector: Selector,
    /// Memory is fetched again when the sidecar restarts. Disk uses no memory but the shared cache.
    #[serde(default)]
    storage: Storage,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum Storage {
    Memory,
    #[default]
    MemoryAndDisk,
    Disk,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
struct Selector {
    /// Labels that the pod must have.
    #[serde(skip_serializing_if = "Labels::is_empty")]
    match_labels: Labels,
    /// Further conditions on its labels, as in any label selector.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    match_expressions: Vec<Requirement>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
struct Requirement {
    /// The label's name.
    key: String,
    /// How the label relates to the values.
    operator: Operator,
    /// For In and NotIn.
    #[serde(default)]
    values: Vec<String>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
enum Operator {
    In,
    NotIn,
    Exists,
    DoesNotExist,
}

impl Storage {
    pub fn in_memory(self) -> bool {
        self != Storage::Disk
    }

    pub fn on_disk(self) -> bool {
        self != Storage::Memory
    }
}

impl Replication {
    /// `None` if a pod with these labels holds no copy.
    pub fn storage_for(&self, labels: &Labels) -> Option<Storage> {
        if labels.get(COPIES_LABEL).is_some_and(|copies| copies == "none") {
            return None;
        }
        let Some(rules) = &self.copies else { return Some(Storage::default()) };
        rules.iter().find(|rule| rule.selector.matches(labels)).map(|rule| rule.storage)
    }
}

impl CopyRule {
    pub(crate) fn validate(&self) -> Result<(), &'static str> {
        let is_wrong =
            |each: &Requirement| each.values.is_empty() == matches!(each.operator, Operator::In | Operator::NotIn);
        if self.selector.match_expressions.iter().any(is_wrong) {
            return Err("selector.matchExpressions: In and NotIn need values, and the other operators take none");
        }
        Ok(())
    }
}

impl Selector {
    fn matches(&self, labels: &Labels) -> bool {
        let holds = |requirement: &Requirement| {
            let value = labels.get(&requirement.key);
            let is_listed = value.is_some_and(|value| requirement.values.contains(value));
            match requirement.operator {
                Operator::In => is_listed,
                Operator::NotIn => !is_listed,
                Operator::Exists => value.is_some(),
                Operator::DoesNotExist => value.is_none(),
            }
        };
        self.match_labels.iter().all(|(name, value)| labels.get(name) == Some(value))
            && self.match_expressions.iter().all(holds)
    }
}
