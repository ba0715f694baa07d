//! A Bag's row is stored under its key and its identity, which depends on its version. While versions mix, it is found by looking
//! through its key's rows.

use std::sync::Arc;

use bytes::Bytes;
use podtable_model::wire::Record;
use podtable_model::{IDENTITY_BYTES, Table};

use super::allowance::Allowance;
use super::view::View;
use crate::engine::failure::Failure;
use crate::engine::layout::{self, Span};

pub(crate) fn with_identity(key: &[u8], identity: &[u8; IDENTITY_BYTES]) -> Bytes {
    [key, identity].concat().into()
}

/// The user's key in the stored key of a Bag's row.
pub(crate) fn without_identity(stored_key: &[u8]) -> &[u8] {
    &stored_key[..stored_key.len().saturating_sub(IDENTITY_BYTES)]
}

/// Where a row is stored: in a Bag, under its key and its identity in its own version.
pub(crate) fn stored_key(table: &Arc<Table>, key: Bytes, record: &Record) -> Result<Bytes, Failure> {
    if !table.schema.is_bag() {
        return Ok(key);
    }
    let own = table.at(record.version)?;
    Ok(with_identity(without_identity(&key), &own.identity(&own.row(record)?)?))
}

impl View {
    /// The stored keys of the rows that have `key`, with its identity, in the version of `table`. Just `key` if none has.
    pub(crate) fn locate(
        &self,
        table: &Arc<Table>,
        key: &Bytes,
        allowance: &mut Allowance,
    ) -> Result<Vec<Bytes>, Failure> {
        match table.is_uniform() {
            true => Ok(vec![key.clone()]),
            false => self.locate_in_any_version(table, key, allowance),
        }
    }

    /// An intent names a row by the key that it was stored under, in whatever version that was.
    pub(crate) fn locate_in_any_version(
        &self,
        table: &Arc<Table>,
        key: &Bytes,
        allowance: &mut Allowance,
    ) -> Result<Vec<Bytes>, Failure> {
        let mut keys = Vec::new();
        if table.schema.is_bag() && table.lineage.every_version().count() > 1 {
            for found in
                self.records(self.table(&table.name)?, &Span::prefixed(layout::row(without_identity(key))), false)
            {
                let found = found?;
                allowance.spend_on(&found.record)?;
                let is_same = key == found.key()
                    || table.lineage.every_version().any(|version| {
                        let shown = table.at(version).and_then(|table| table.identity(&table.row(&found.record)?));
                        shown.is_ok_and(|identity| key.ends_with(&identity))
                    });
                keys.extend(is_same.then(|| Bytes::copy_from_slice(found.key())));
            }
        }
        Ok(if keys.is_empty() { vec![key.clone()] } else { keys })
    }
}
