//! Queues, topics and the registry of plugins are tables too. Their names have a colon, which no resource's can.

pub mod plugin;
pub mod queue;
pub mod redis;
pub mod registry;
pub mod topic;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::wire::{DefineTable, QueueStats, Stats};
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
}
