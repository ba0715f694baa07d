//! A cached table's rows, by key.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::keys::KeyTypes;
use crate::{Change, Op, Result};

pub(crate) struct Mirror<K, T> {
    key_types: KeyTypes,
    pub by_key: HashMap<K, Arc<T>>,
    /// Empty unless a key can be spelt in several ways.
    by_canonical_key: HashMap<Vec<String>, Arc<T>>,
}

impl<K, T> Mirror<K, T> {
    pub fn new(key_types: KeyTypes) -> Self {
        Mirror { key_types, by_key: HashMap::new(), by_canonical_key: HashMap::new() }
    }
}

impl<K: DeserializeOwned + Eq + Hash, T> Mirror<K, T> {
    pub fn find(&self, key: &Value) -> Option<Arc<T>> {
        if self.key_types.have_many_spellings() {
            self.by_canonical_key.get(&self.key_types.canonical(key)?).cloned()
        } else {
            self.by_key.get(&K::deserialize(key).ok()?).cloned()
        }
    }

    pub fn apply(&mut self, changes: Vec<Change<Value, T>>) -> Result<()> {
        for Change { op, key, new, .. } in changes {
            let Some(key) = key else {
                self.by_key.clear();
                self.by_canonical_key.clear();
                continue;
            };
            let typed = K::deserialize(&key)?;
            let row = new.filter(|_| op == Op::Put).map(Arc::new);
            if self.key_types.have_many_spellings()
                && let Some(canonical) = self.key_types.canonical(&key)
            {
                set(&mut self.by_canonical_key, canonical, row.clone());
            }
            set(&mut self.by_key, typed, row);
        }
        Ok(())
    }
}

fn set<K: Eq + Hash, T>(rows: &mut HashMap<K, Arc<T>>, key: K, row: Option<Arc<T>>) {
    match row {
        Some(row) => drop(rows.insert(key, row)),
        None => drop(rows.remove(&key)),
    }
}
