//! What tables, queues and topics have in common: each declares one table of a store.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use podtable_model::Declaration;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{DeletionPolicy, READY, Reason};

pub trait Declared: kube::Resource {
    fn store(&self) -> &str;
    fn deletion_policy(&self) -> DeletionPolicy;
    fn declaration(&self) -> Declaration;
    fn conditions(&self) -> &[Condition];

    /// Whether the status says that the store has taken this very spec.
    fn is_applied(&self) -> bool {
        self.conditions().iter().any(|condition| {
            condition.type_ == READY
                && Reason::of(condition).is_none_or(is_taken)
                && condition.observed_generation == self.meta().generation
        })
    }
}

/// For a reason of the Ready condition.
pub fn is_taken(reason: Reason) -> bool {
    !matches!(reason, Reason::StoreNotFound | Reason::StoreNotReady | Reason::SchemaRefused)
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct MessagesStatus {
    /// The generation of the spec that this status describes.
    pub observed_generation: Option<i64>,
    /// Ready: the store has this definition, and takes messages.
    pub conditions: Vec<Condition>,
    /// As of a few seconds ago. A queue counts waiting, inFlight, delayed, acked and dead messages. A topic gives kept, bytes,
    /// lastId and trimmedThrough.
    pub messages: BTreeMap<String, i64>,
}

pub(crate) fn fixed(names: &[&str]) -> Value {
    names.iter().map(|name| json!({"fieldPath": format!(".{name}"), "rule": format!("self.{name} == oldSelf.{name}"), "message": "cannot be changed"})).collect()
}

macro_rules! declares {
    ($kind:ty, |$resource:ident| $declaration:expr) => {
        impl $crate::Declared for $kind {
            fn store(&self) -> &str {
                &self.spec.store
            }

            fn deletion_policy(&self) -> $crate::DeletionPolicy {
                self.spec.deletion_policy
            }

            fn declaration(&self) -> podtable_model::Declaration {
                let $resource = self;
                $declaration
            }

            fn conditions(&self) -> &[k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition] {
                self.status.as_ref().map_or(&[], |status| &status.conditions)
            }
        }
    };
}
pub(crate) use declares;
