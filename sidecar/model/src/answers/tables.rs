//! The answers about a whole table.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use bytes::Bytes;
use serde_json::json;

use super::{List, closed, json, push_member};
use crate::wire::Stats;
use crate::{Table, TableIndex};

pub struct TableInfo<'a> {
    pub table: &'a Table,
    pub stats: Stats,
    /// The rows that its rollout has moved.
    pub backfilled: u64,
    /// For each of its rollout's obstacles, the row's key as JSON. A message has only the start of a long one.
    pub obstacle_keys: Vec<Option<String>>,
    pub revision: u64,
}

impl TableInfo<'_> {
    pub fn encode(self) -> Vec<u8> {
        let TableInfo { table, stats, backfilled, obstacle_keys, revision } = self;
        let definition = table.definition();
        let index = |index: &TableIndex| json!({"name": index.spec.name, "state": index.state.name(), "message": index.state.failure()});
        json(&json!({
            "name": table.name,
            "rows": stats.rows,
            "bytes": stats.bytes,
            "purpose": definition.purpose,
            "messages": definition.message_counts(&stats),
            "version": table.version(),
            "servedVersions": definition.served,
            "rollout": definition.rollout_report(backfilled, stats.rows),
            "obstacleKeys": obstacle_keys,
            "digest": format!("{:016x}", stats.digest),
            "revision": revision,
            "schema": *table.schema,
            "indexes": table.indexes.iter().map(index).collect::<Vec<_>>(),
        }))
    }
}

/// What another declaration would do to a page of rows.
pub struct DryRunReport {
    /// A few rows, before and after.
    pub samples: Vec<[Bytes; 2]>,
    pub from: u32,
    pub to: u32,
    pub rows: u64,
    pub obstacles: Vec<String>,
    /// The stored key of the last row that was tried, if there are more.
    pub stopped_at: Option<Bytes>,
}

impl DryRunReport {
    pub fn encode(self) -> Vec<u8> {
        let mut samples = List::of_samples();
        for [before, after] in &self.samples {
            samples.push(&[b"{\"before\":", &before[..], b",\"after\":", &after[..], b"}"].concat());
        }
        let mut out = samples.end();
        push_member(&mut out, "cursor", &self.stopped_at.map(|key| BASE64_URL_SAFE_NO_PAD.encode(key)));
        push_member(&mut out, "from", &self.from);
        push_member(&mut out, "obstacles", &self.obstacles);
        push_member(&mut out, "rows", &self.rows);
        push_member(&mut out, "to", &self.to);
        closed(out)
    }
}
