//! The answers about conflicts, and about what a decision would do.

use serde_json::json;

use super::{List, closed, json, push_member, push_name};
use crate::{SplitReport, TableReport, rfc3339};

/// A write that lost. The key, the rows and the patch are JSON.
pub struct ConflictEntry<'a> {
    pub id: u64,
    pub member: &'a str,
    pub reason: &'a str,
    pub detail: Option<&'a str>,
    pub time: u64,
    pub split: Option<u64>,
    pub version: u32,
    pub key: &'a [u8],
    pub kept: Option<&'a [u8]>,
    pub lost: Option<&'a [u8]>,
    pub patch: Option<&'a [u8]>,
}

impl ConflictEntry<'_> {
    pub fn encode(&self) -> Vec<u8> {
        let ConflictEntry { id, member, reason, detail, time, split, version, .. } = self;
        let mut out = json(&json!({
            "id": id, "member": member, "reason": reason, "detail": detail, "time": rfc3339(*time), "split": split, "version": version,
        }));
        out.pop();
        for (name, value) in [("key", Some(self.key)), ("kept", self.kept), ("lost", self.lost), ("patch", self.patch)]
        {
            push_name(&mut out, name);
            // A patch is kept as it was sent, which may have been with a byte-order mark.
            out.extend(value.map_or(&b"null"[..], |value| value.strip_prefix(b"\xef\xbb\xbf").unwrap_or(value)));
        }
        closed(out)
    }
}

pub struct ConflictPage {
    pub conflicts: List,
    /// The last one's id, if there are more.
    pub cursor: Option<u64>,
    pub revision: u64,
}

impl ConflictPage {
    pub fn encode(self) -> Vec<u8> {
        let mut out = self.conflicts.end();
        self.cursor.inspect(|id| push_member(&mut out, "cursor", &id.to_string()));
        push_member(&mut out, "revision", &self.revision);
        closed(out)
    }
}

/// What a decision would do to one table.
pub struct Preview {
    /// The first few writes that would lose.
    pub conflicts: List,
    pub table: TableReport,
    /// It was too much to try in full.
    pub is_partial: bool,
}

impl Preview {
    pub fn encode(self) -> Vec<u8> {
        let mut out = self.conflicts.end();
        push_member(&mut out, "partial", &self.is_partial);
        push_member(&mut out, "table", &self.table);
        closed(out)
    }
}

pub struct SplitList(pub Vec<SplitReport>);

impl SplitList {
    pub fn encode(self) -> Vec<u8> {
        json(&json!({"splits": self.0}))
    }
}
