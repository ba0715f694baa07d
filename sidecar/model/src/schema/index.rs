//! An index as the store keeps it, and the bytes that a row sorts by in it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{Field, Index, Result, Schema, Values, key, limits};

const ABSENT: u8 = 0x00;
pub(crate) const PRESENT: u8 = 0x01;
/// No field sorts by more than twice the bytes that it takes in the row's JSON.
pub(crate) const SURELY_INDEXABLE_BYTES: usize = limits::KEY_BYTES / 4;

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct TableIndex {
    pub id: u32,
    pub spec: Index,
    pub state: IndexState,
    /// The versions of the table that have it. A row sorts the same in all of them.
    pub versions: BTreeSet<u32>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub enum IndexState {
    /// Writes keep it up, and the rows up to the key `through` have been added.
    Building {
        through: Vec<u8>,
    },
    Ready,
    /// It has no entries. It is built again once none of the `obstacles` stands: each is the stored keys of rows that
    /// clash, or of one row that is too long.
    Failed {
        message: String,
        obstacles: Vec<Vec<Vec<u8>>>,
    },
}

impl IndexState {
    pub const UNBUILT: IndexState = IndexState::Building { through: Vec::new() };

    pub fn name(&self) -> &'static str {
        match self {
            IndexState::Building { .. } => "Building",
            IndexState::Ready => "Ready",
            IndexState::Failed { .. } => "Failed",
        }
    }

    pub fn failure(&self) -> Option<&str> {
        match self {
            IndexState::Failed { message, .. } => Some(message),
            _ => None,
        }
    }
}

impl Schema {
    pub fn index_fields<'a>(&'a self, index: &'a Index) -> impl Iterator<Item = &'a Field> {
        index.fields.iter().filter_map(|name| self.field(name))
    }

    /// What a row sorts by. It fails only for values that are too long.
    pub(crate) fn sort_key(&self, index: &Index, values: &Values) -> Result<Vec<u8>> {
        let values = self.index_fields(index).map(|field| (field, self.value(values, &field.name).unwrap_or("null")));
        TableIndex::encode(values).map_err(|error| error.at(format_args!("index {:?}", index.name)))
    }

    /// Checks that a row which fits has a key in every index.
    pub fn check_indexable(&self, json: &[u8]) -> Result<()> {
        if json.len() <= SURELY_INDEXABLE_BYTES || self.indexes.is_empty() {
            return Ok(());
        }
        let values = self.conformed_values(json)?;
        self.indexes.iter().try_for_each(|index| self.sort_key(index, &values).map(drop))
    }
}

impl TableIndex {
    /// Whether writes add and remove its entries.
    pub fn is_kept(&self) -> bool {
        self.state.failure().is_none()
    }

    /// Of its versions, the one that a row of `version` takes the fewest migrations to.
    pub fn version_near(&self, version: u32) -> u32 {
        self.versions.iter().copied().min_by_key(|own| own.abs_diff(version)).unwrap_or(version)
    }

    /// Whether no other row may have the same sort key as this one.
    pub fn is_exclusive_for(&self, schema: &Schema, values: &Values) -> bool {
        self.spec.unique && self.spec.fields.iter().all(|name| schema.value(values, name).is_some())
    }

    /// Like a key's encoding, but a value may be null.
    pub fn encode<'a>(values: impl IntoIterator<Item = (&'a Field, &'a str)>) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        for (field, json) in values {
            out.reserve(1 + json.len());
            if json == "null" {
                out.push(ABSENT);
            } else {
                out.push(PRESENT);
                key::push_value(&mut out, field, json)?;
            }
        }
        limits::check("the key", out.len(), limits::KEY_BYTES, "bytes")?;
        Ok(out)
    }
}
