//! What a user declares about a table. It is embedded in `ReplicatedTable`, and travels in the log as JSON.

pub mod copies;
pub mod field;
pub mod flush;
pub mod index;
pub mod rules;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::excerpt;
use crate::versions::migration::version_number;
use crate::{Code, CopyRule, DURATION_PATTERN, Field, FieldType, Flush, Migration, Result, limits};

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Schema {
    /// Set and OrderedSet hold one row per key, and a Bag many distinct ones. Only OrderedSet promises to list them in
    /// key order. Cannot be changed.
    #[serde(default, rename = "type")]
    pub kind: TableType,
    /// The fields that identify a row. Cannot be changed.
    #[schemars(length(min = 1, max = limits::KEY_FIELDS), inner(length(max = limits::NAME_LENGTH)))]
    pub key: Vec<String>,
    /// Gives a row that has no key the next number. The key must be one integer field.
    #[serde(default)]
    pub auto_increment: bool,
    /// The fields of a row. One that is optional or has a default can be added at any time; other changes need a new version.
    #[schemars(length(min = 1, max = limits::FIELDS))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub fields: Vec<Field>,
    /// Further orders to find rows by. They can be added and removed while the table is in use.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = limits::INDEXES))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub indexes: Vec<Index>,
    /// How long a row lives after it is written, such as 30m or 720h, unless the write says otherwise. For ever if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32), pattern(DURATION_PATTERN))]
    pub ttl: Option<String>,
    /// How the table is copied to members.
    #[serde(default)]
    pub replication: Replication,
    /// When a write is answered, and what becomes of those made in a split.
    #[serde(default)]
    pub flush: Flush,
    /// Lets a sidecar keep a second copy of the rows in a hash table, which clients read as shared memory. Turn it off to save that memory.
    #[serde(default = "yes", skip_serializing_if = "is_yes")]
    pub mapped: bool,
    /// The version that `fields` and `indexes` describe. Raising it starts a rollout, and lowering it rolls back.
    #[serde(default = "first_version")]
    #[schemars(schema_with = "version_number")]
    pub version: u32,
    /// How rows get from each version to the next, and back. One that has run cannot be edited.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = limits::MIGRATIONS))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["to"]))]
    pub migrations: Vec<Migration>,
    /// Holds a rollout where it is. Reads and writes go on.
    #[serde(default)]
    pub paused: bool,
}

fn yes() -> bool {
    true
}

fn is_yes(value: &bool) -> bool {
    *value
}

fn first_version() -> u32 {
    1
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum TableType {
    #[default]
    Set,
    OrderedSet,
    Bag,
}

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
pub struct Index {
    /// The name that queries use.
    #[schemars(length(min = 1, max = limits::NAME_LENGTH))]
    pub name: String,
    /// The fields to sort by. Rows that lack one come first.
    #[schemars(length(min = 1, max = limits::KEY_FIELDS), inner(length(max = limits::NAME_LENGTH)))]
    pub fields: Vec<String>,
    /// Refuses a row that has the same values as another. Rows that lack one of the fields are exempt.
    #[serde(default)]
    pub unique: bool,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq, Serialize)]
pub struct Replication {
    /// Strong: writes are linearizable, and refused without a majority of voters. Available: a pod that is cut off
    /// goes on taking writes, which are settled by flush.onSplit when it is back.
    #[serde(default)]
    pub mode: ReplicationMode,
    /// Which pods hold the table, and on what. The first rule that matches a pod counts; a pod that none matches reads
    /// through a voter. If left out, every pod has it in memory and on disk.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = limits::COPY_RULES))]
    pub copies: Option<Vec<CopyRule>>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum ReplicationMode {
    #[default]
    Strong,
    Available,
}

impl Schema {
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// For a name that comes from a request.
    pub fn known_field(&self, name: &str) -> Result<&Field> {
        self.position(name).map(|position| &self.fields[position])
    }

    pub(crate) fn position(&self, name: &str) -> Result<usize> {
        self.fields.iter().position(|field| field.name == name).ok_or_else(|| {
            let known: Vec<&str> = self.fields.iter().map(|field| field.name.as_str()).collect();
            let name = excerpt(name, 80);
            Code::SchemaMismatch
                .because(format!("the table has no field {name:?}; its fields are {}", known.join(", ")))
        })
    }

    pub fn is_available(&self) -> bool {
        self.replication.mode == ReplicationMode::Available
    }

    pub fn is_bag(&self) -> bool {
        self.kind == TableType::Bag
    }

    /// Whether the key is one integer, and so could be generated.
    pub fn has_integer_key(&self) -> bool {
        self.key.len() == 1 && self.key_fields().all(|field| field.kind == FieldType::Integer)
    }

    /// The key's fields, in key order.
    pub fn key_fields(&self) -> impl Iterator<Item = &Field> {
        self.key.iter().filter_map(|name| self.field(name))
    }
}
