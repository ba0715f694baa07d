//! Schemas, rows, keys, commands and errors: plain data and pure functions, with no IO.
//!
//! Everything here is deterministic, because the state machine calls it on every voter.

pub mod backup;
mod conversion;
mod copies;
mod definition;
mod dialects;
mod duration;
mod error;
mod expression;
mod field;
mod filter;
mod flush;
mod fold;
mod identity;
mod index;
mod intent;
mod json;
pub mod key;
pub mod limits;
mod lineage;
mod members;
mod migration;
mod patch;
mod plugin;
mod purpose;
mod query;
mod queue;
pub mod redis;
mod registry;
mod rollout;
mod row;
mod schema;
mod schema_rules;
mod sketch;
mod span_category;
mod split;
mod split_report;
mod store_version;
mod table;
mod topic;
mod value;

pub use copies::{COPIES_LABEL, CopyRule, Labels, Storage};
pub use definition::Definition;
pub use duration::{DURATION_PATTERN, parse_duration, parse_millis, parse_ttl, rfc3339, store_time};
pub use error::{Result, excerpt, parse_json};
pub use expression::{Dialect, Expression};
pub use field::{Field, FieldType};
pub use filter::Filter;
pub use flush::{Flush, FlushMode, SplitPolicy};
pub use fold::{Fold, Folding};
pub use identity::IDENTITY_BYTES;
pub use index::{IndexState, TableIndex};
pub use intent::{TENTATIVE, stamp_at};
pub use json::Fields;
pub use key::Key;
pub use lineage::{IndexKey, Lineage};
pub use members::{MemberRole, MemberSummary, Members};
pub use migration::{Migration, Pins, parse_pins};
pub use patch::Patch;
pub use plugin::{FailurePolicy, HttpCall, Plugin, PluginState, Script, check_event_name, event_part};
pub use purpose::{Declaration, Purpose};
pub use query::{Query, even_null};
pub use queue::{Message, MessageState, OnAck, Queue};
pub use registry::{REGISTRY, Registration, Registry, Standing};
pub use rollout::{PreviousVersion, Rollout, RolloutPhase, RolloutReport};
pub use row::{Row, Values};
pub use schema::{Index, Replication, ReplicationMode, Schema, TableType};
pub use sketch::{Estimation, SketchKind, SketchSpec};
pub use span_category::SpanCategory;
pub use split::{Island, Split, SplitTable, Undo};
pub use split_report::{IslandReport, Phase, SplitReport, TableReport};
pub use store_version::StoreVersion;
pub use table::Table;
pub use topic::{Topic, tag_key};
pub use wire::{Code, Error};

/// The messages of `proto/model.proto`.
#[expect(clippy::large_enum_variant, reason = "nearly every effect is the large one")]
pub mod wire {
    include!(concat!(env!("OUT_DIR"), "/podtable.model.v1.rs"));

    impl Gap {
        /// Whether `revision` is one of those that were skipped.
        pub fn contains(&self, revision: u64) -> bool {
            self.after < revision && revision < self.next
        }
    }

    impl From<command::Kind> for Command {
        fn from(kind: command::Kind) -> Command {
            Command { kind: Some(kind), idempotency: None }
        }
    }

    impl Op {
        /// The row that it sends, which the store does not send back unless it has stored another.
        pub fn sent_row(&self) -> Option<bytes::Bytes> {
            if let Some(op::Action::Put(row)) = &self.action { Some(row.clone()) } else { None }
        }
    }

    impl Changes {
        /// Drops the effects that `keeps` does not want, and the changes that are left without any.
        pub fn retain(&mut self, mut keeps: impl FnMut(&Effect) -> bool) {
            self.changes.iter_mut().for_each(|change| change.effects.retain(&mut keeps));
            self.changes.retain(|change| !change.effects.is_empty());
        }
    }
}
