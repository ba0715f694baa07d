//! Schemas, rows, keys, commands and errors: plain data and pure functions, with no IO.
//!
//! Everything here is deterministic, because the state machine calls it on every voter.
//!
//! | folder | holds |
//! |---|---|
//! | `schema` | what a user declares about a table |
//! | `row` | a row, its key, and changes to it |
//! | `query` | filters, folds and estimates |
//! | `versions` | a table through its migrations and rollouts |
//! | `kinds` | queues, topics, plugins and Redis keys |
//! | `splits` | tentative writes, and the records of splits |
//! | [`answers`] | what the store answers, and how that travels |
//! | [`backup`] | a backup's file |

pub mod answers;
pub mod backup;
pub mod limits;
pub mod wire;

mod duration;
mod error;

mod json;
mod kinds;
mod members;
mod query;
mod row;
mod schema;

mod span_category;
mod splits;
mod store_version;
mod topology;
mod versions;

pub use duration::{DURATION_PATTERN, parse_duration, parse_millis, parse_ttl, rfc3339, store_time};
pub use error::{Result, parse_json};
pub use json::Fields;
pub use kinds::plugin::{FailurePolicy, HttpCall, Plugin, PluginState, Script, check_event_name, event_part};
pub use kinds::queue::{Message, MessageState, OnAck, Queue};
pub use kinds::redis;
pub use kinds::registry::{REGISTRY, Registration, Registry, Standing};
pub use kinds::topic::{Topic, tag_key};
pub use kinds::{Declaration, Purpose};
pub use members::{MemberRole, MemberSummary, Members};
pub use podtable_cel::{Dialect, Expression, excerpt};
pub use podtable_sketch::{SketchKind, SketchSpec};
pub use query::estimation::Estimation;
pub use query::filter::Filter;
pub use query::fold::{Fold, Folding};
pub use query::{Query, even_null};
pub use row::identity::IDENTITY_BYTES;
pub use row::key;
pub use row::key::Key;
pub use row::patch::Patch;
pub use row::{Row, Values};
pub use schema::copies::{COPIES_LABEL, CopyRule, Labels, Storage};
pub use schema::field::{Field, FieldType};
pub use schema::flush::{Flush, FlushMode, SplitPolicy};
pub use schema::index::{IndexState, TableIndex};
pub use schema::{Index, Replication, ReplicationMode, Schema, TableType};
pub use span_category::SpanCategory;
pub use splits::intent::{TENTATIVE, stamp_at};
pub use splits::report::{IslandReport, Phase, SplitReport, TableReport};
pub use splits::{Island, Split, SplitTable, Undo};
pub use store_version::StoreVersion;
pub use topology::{Figures, LATENCY_BOUNDS, Latencies, MemberState, Requests, SeenMember, Topology};
pub use versions::definition::Definition;
pub use versions::lineage::{IndexKey, Lineage};
pub use versions::migration::{Migration, Pins, parse_pins};
pub use versions::rollout::{PreviousVersion, Rollout, RolloutPhase, RolloutReport};
pub use versions::table::Table;
pub use wire::{Code, Error};
