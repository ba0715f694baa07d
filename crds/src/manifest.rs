//! Reads manifests without a cluster, and refuses what `kubectl apply` would.

use std::collections::BTreeMap;

use encoding_rs::{Encoding, UTF_8};
use kube::{CustomResourceExt, ResourceExt};
use podtable_model::redis;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use podtable_model::Declaration;

use crate::{
    Declared, EventHook, EventHookSpec, Recovery, ReplicatedQueue, ReplicatedTable, ReplicatedTopic, TableStore,
    structure, yaml,
};

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ManifestError(String);

/// What is declared for one store, by name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Manifests {
    pub store: Option<String>,
    pub recovery: Recovery,
    pub redis_table: Option<String>,
    /// Those of queues and topics too.
    pub tables: BTreeMap<String, Declaration>,
    pub hooks: BTreeMap<String, EventHookSpec>,
}

impl Manifests {
    /// Adds the documents in one YAML or JSON file. Other kinds than podtable's are passed over.
    pub fn add_file(&mut self, bytes: &[u8]) -> Result<(), ManifestError> {
        let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
        let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
        let text = text.filter(|text| !text.contains('\0'));
        let text =
            text.ok_or_else(|| ManifestError("the file is not UTF-8, nor UTF-16 with a byte-order mark".into()))?;
        let documents = yaml::documents(&text).map_err(|error| ManifestError(error.to_string()))?;
        documents.into_iter().try_for_each(|document| self.add(document))
    }

    /// Declares the table that Redis clients use, unless the manifests do. Then it must have the right fields.
    pub fn with_redis_table(mut self) -> podtable_model::Result<Manifests> {
        if let Some(name) = &self.redis_table {
            let declared = self.tables.entry(name.clone()).or_insert_with(|| redis::declaration(name));
            redis::check_schema(name, &declared.schema)?;
        }
        Ok(self)
    }

    fn add(&mut self, mut document: Value) -> Result<(), ManifestError> {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let version = text(&document["apiVersion"]);
        let kind = text(&document["kind"]);
        let name = text(&document["metadata"]["name"]);
        let added = match (version.as_str(), kind.as_str()) {
            ("v1", "List") => {
                let Value::Array(items) = document["items"].take() else { return Ok(()) };
                return items.into_iter().try_for_each(|item| self.add(item));
            }
            ("podtable.io/v1alpha1", _) if !is_resource_name(&name) => {
                Err("metadata.name: give up to 253 lower-case letters, digits, dashes and dots".into())
            }
            ("podtable.io/v1alpha1", "TableStore") => self.add_store(document),
            ("podtable.io/v1alpha1", "ReplicatedTable") => self.add_table::<ReplicatedTable>(document),
            ("podtable.io/v1alpha1", "ReplicatedQueue") => self.add_table::<ReplicatedQueue>(document),
            ("podtable.io/v1alpha1", "ReplicatedTopic") => self.add_table::<ReplicatedTopic>(document),
            ("podtable.io/v1alpha1", "EventHook") => self.add_hook(document),
            ("podtable.io/v1alpha1", "SplitRecovery" | "StoreBackup") => Ok(()),
            (_, "TableStore" | "ReplicatedTable" | "ReplicatedQueue" | "ReplicatedTopic" | "EventHook") => {
                Err(format!("apiVersion: expected podtable.io/v1alpha1, got {version:?}"))
            }
            _ if version.starts_with("podtable.io") => {
                Err("kind: expected TableStore, ReplicatedTable, ReplicatedQueue, ReplicatedTopic or EventHook".into())
            }
            _ => Ok(()),
        };
        added.map_err(|fault| ManifestError(format!("{kind} {name:?}: {fault}")))
    }

    fn add_store(&mut self, document: Value) -> Result<(), String> {
        let store: TableStore = typed(document)?;
        check_rules(&store)?;
        self.redis_table = store.spec.redis.as_ref().map(|redis| redis.table.clone());
        self.recovery = store.spec.recovery.clone();
        self.recovery.settings().and(self.recovery.quorum_loss_after()).map_err(|error| error.detail)?;
        self.belong_to(store.name_any())
    }

    fn add_table<K: Declared + CustomResourceExt + DeserializeOwned + Serialize>(
        &mut self,
        document: Value,
    ) -> Result<(), String> {
        let resource: K = typed(document)?;
        let declaration = resource.declaration();
        declaration.validate().map_err(|error| error.detail)?;
        check_rules(&resource)?;
        self.belong_to(resource.store().to_owned())?;
        self.tables.insert(declaration.name.clone(), declaration).map_or(Ok(()), |_| Err("it is declared twice".into()))
    }

    fn add_hook(&mut self, document: Value) -> Result<(), String> {
        let hook: EventHook = typed(document)?;
        hook.spec.validate()?;
        self.belong_to(hook.spec.store.clone())?;
        self.hooks.insert(hook.name_any(), hook.spec).map_or(Ok(()), |_| Err("it is declared twice".into()))
    }

    fn belong_to(&mut self, store: String) -> Result<(), String> {
        match self.store.get_or_insert_with(|| store.clone()) {
            first if *first == store => Ok(()),
            first => Err(format!("it is for store {store:?}, but others are for {first:?}; run one store at a time")),
        }
    }
}

pub fn is_resource_name(name: &str) -> bool {
    let is_label = |label: &str| {
        let is_plain = label.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        is_plain && !label.is_empty() && label.trim_matches('-') == label
    };
    name.len() <= 253 && name.split('.').all(is_label)
}

fn typed<K: CustomResourceExt + DeserializeOwned>(mut document: Value) -> Result<K, String> {
    let definition = json!(K::crd());
    let schema = &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"];
    if document["spec"].is_null() {
        document["spec"] = json!({});
    }
    structure::drop_nulls(schema, &mut document["spec"]);
    structure::check(schema, &document["spec"], "spec")?;
    serde_json::from_value(document).map_err(|error| error.to_string())
}

fn check_rules<K: CustomResourceExt + Serialize>(resource: &K) -> Result<(), String> {
    kube::core::cel::validate_cel(resource).map_err(|errors| errors.to_string())
}
