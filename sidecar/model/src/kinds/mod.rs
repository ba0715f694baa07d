//! Kinds of table: queues, topics and the registry of plugins are tables too, and any other can hold Redis keys.
//!
//! A built-in table has a [`Purpose`], and a colon in its name, which no resource's can have. Whoever writes rows asks the purpose
//! what else follows from them, and need know no kind.

pub mod plugin;
pub mod queue;
pub mod redis;
pub mod registry;
pub mod topic;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::wire::{DefineTable, QueueStats, Record, RowChange, Stats};
use crate::{Definition, Queue, Schema, Storage, Topic};

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub enum Purpose {
    Queue(Queue),
    Topic(Topic),
    Plugins,
}

/// What a resource asks the store for.
#[derive(Clone, Debug, PartialEq)]
pub struct Declaration {
    pub name: String,
    pub schema: Schema,
    pub purpose: Option<Purpose>,
}

impl Declaration {
    pub(crate) fn built_in(name: String, purpose: Purpose, mut schema: Value, storage: Storage) -> Declaration {
        schema["type"] = json!("OrderedSet");
        schema["replication"] = json!({"copies": [{"storage": storage}]});
        let schema = serde_json::from_value(schema).expect("the built-in schemas are valid");
        Declaration { name, schema, purpose: Some(purpose) }
    }

    pub fn validate(&self) -> crate::Result<()> {
        self.purpose.as_ref().map_or_else(|| self.schema.validate(), Purpose::validate)
    }

    pub fn is_met_by(&self, definition: &Definition) -> bool {
        (&self.schema, &self.purpose) == (&definition.spec, &definition.purpose)
    }

    pub fn command(&self) -> DefineTable {
        let purpose = self.purpose.as_ref().map(|purpose| json!(purpose).to_string());
        DefineTable { name: self.name.clone(), schema: json!(self.schema).to_string(), purpose }
    }
}

impl Purpose {
    pub fn validate(&self) -> crate::Result<()> {
        match self {
            Purpose::Queue(queue) => queue.validate(),
            Purpose::Topic(topic) => topic.validate(),
            Purpose::Plugins => Ok(()),
        }
    }

    /// Brings the kind's own figures in line with a row's change. Every member does that alike.
    pub fn count(&self, stats: &mut Stats, change: &RowChange) {
        match self {
            Purpose::Queue(_) => Queue::count(stats, change),
            Purpose::Topic(_) => Topic::count(stats, change),
            Purpose::Plugins => {}
        }
    }

    /// What a row can be found by, besides its key and its table's indexes.
    pub fn search_keys(&self, row: &Record) -> Vec<Vec<u8>> {
        match self {
            Purpose::Topic(_) => Topic::tag_keys(row),
            Purpose::Queue(_) | Purpose::Plugins => Vec::new(),
        }
    }
}

impl Definition {
    pub fn queue(&self) -> Option<&Queue> {
        if let Some(Purpose::Queue(queue)) = &self.purpose { Some(queue) } else { None }
    }

    /// What a queue or a topic holds, for its status.
    pub fn message_counts(&self, stats: &Stats) -> Option<Value> {
        let QueueStats { waiting, in_flight, delayed, acked, dead, .. } = stats.queue.unwrap_or_default();
        match self.purpose.as_ref()? {
            Purpose::Queue(_) => Some(
                json!({"waiting": waiting, "inFlight": in_flight, "delayed": delayed, "acked": acked, "dead": dead}),
            ),
            Purpose::Topic(_) => Some(
                json!({"kept": stats.rows, "bytes": stats.bytes, "lastId": stats.highest_key, "trimmedThrough": stats.trimmed_through}),
            ),
            Purpose::Plugins => None,
        }
    }

    pub fn topic(&self) -> Option<&Topic> {
        if let Some(Purpose::Topic(topic)) = &self.purpose { Some(topic) } else { None }
    }

    /// Whether the store chooses keys for new rows.
    pub fn gives_out_ids(&self) -> bool {
        self.spec.auto_increment || matches!(self.purpose, Some(Purpose::Queue(_) | Purpose::Topic(_)))
    }
}
