//! What a user declares about a queue, and a message as its table holds it.

use bytes::Bytes;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_json::value::RawValue;

use crate::schema::rules::invalid;
use crate::wire::{QueueStats, Receipt, RowChange, Stats};
use crate::{
    Code, DURATION_PATTERN, Declaration, Field, Purpose, Result, Schema, Storage, excerpt, key, limits, parse_millis,
};

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Queue {
    /// How long a message that has been taken stays out of sight, unless the take says otherwise.
    #[schemars(length(max = 32), pattern(DURATION_PATTERN))]
    visibility_timeout: String,
    /// Delete removes a message that is acknowledged. Mark keeps it, with the consumer's status, for `retention`.
    pub on_ack: OnAck,
    /// How long Mark keeps a message.
    #[schemars(length(max = 32), pattern(DURATION_PATTERN))]
    retention: String,
    /// A message that comes back after this many deliveries goes to the dead letters. Never, if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub max_deliveries: Option<i32>,
    /// If given, a message's body is an object with these fields, as a table's row is. Otherwise it is any JSON.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = limits::FIELDS))]
    fields: Vec<Field>,
    /// Where each pod holds its copy.
    storage: Storage,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, PartialEq, Serialize)]
pub enum OnAck {
    Delete,
    Mark,
}

impl Default for Queue {
    fn default() -> Queue {
        let visibility_timeout = "30s".into();
        let retention = "24h".into();
        Queue {
            visibility_timeout,
            on_ack: OnAck::Delete,
            retention,
            max_deliveries: None,
            fields: Vec::new(),
            storage: Storage::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum MessageState {
    Waiting,
    InFlight,
    Delayed,
    Acked,
    Dead,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Message {
    pub id: i64,
    pub state: MessageState,
    /// While it waits, its place. In flight or delayed, the store time at which that ends. Otherwise when it got there.
    pub at: i64,
    pub deliveries: i64,
    pub added: String,
    /// In flight, the revision that took it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lease: Option<u64>,
    /// Delayed, whether it will go to the front.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub front: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<String>,
    pub body: Box<RawValue>,
}

impl Queue {
    /// The one index, which orders the messages of each state.
    pub const INDEX: &str = "by-state";
    /// The fields that an app is shown.
    pub const SHOWN: [&str; 6] = ["id", "state", "deliveries", "added", "status", "body"];

    pub fn table_name(queue: &str) -> String {
        format!("queue:{queue}")
    }

    pub fn declaration(&self, name: &str) -> Declaration {
        let fields = json!([
            {"name": "id", "type": "integer"},
            {"name": "state", "type": "string"},
            {"name": "at", "type": "integer"},
            {"name": "deliveries", "type": "integer"},
            {"name": "added", "type": "timestamp"},
            {"name": "lease", "type": "integer", "optional": true},
            {"name": "front", "type": "boolean", "optional": true},
            {"name": "status", "type": "string", "optional": true},
            {"name": "body", "type": "any"},
        ]);
        let schema =
            json!({"key": ["id"], "fields": fields, "indexes": [{"name": Queue::INDEX, "fields": ["state", "at"]}]});
        Declaration::built_in(Queue::table_name(name), Purpose::Queue(self.clone()), schema, self.storage)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        for (name, text) in [("spec.visibilityTimeout", &self.visibility_timeout), ("spec.retention", &self.retention)]
        {
            if parse_millis(name, text).map_err(|error| invalid(error.detail))? == 0 {
                return Err(invalid(format!("{name}: must be at least 1ms")));
            }
        }
        if self.max_deliveries.is_some_and(|most| most < 1) {
            return Err(invalid("spec.maxDeliveries: must be at least 1".into()));
        }
        crate::schema::rules::validate_fields(&self.fields)
    }

    pub fn visibility_ms(&self) -> u64 {
        parse_millis("", &self.visibility_timeout).unwrap_or(1)
    }

    pub fn retention_ms(&self) -> u64 {
        parse_millis("", &self.retention).unwrap_or(1)
    }

    /// Checks a message's body. `table` is the queue's own schema.
    pub fn body(&self, table: &Schema, json: &str) -> Result<Bytes> {
        if self.fields.is_empty() {
            return Ok(table.known_field("body")?.conformed(json)?.into_owned().into());
        }
        let typed = Schema { key: Vec::new(), fields: self.fields.clone(), ..table.clone() };
        Ok(typed.row(json.as_bytes(), None).map_err(|error| error.at("\"body\""))?.json)
    }

    pub(super) fn count(stats: &mut Stats, change: &RowChange) {
        for (row, sign) in [(&change.before, -1), (&change.after, 1)] {
            if let Some(state) = row.as_ref().and_then(|row| MessageState::of(&row.json)) {
                let count = stats.queue.get_or_insert_default().count_mut(state);
                *count = count.wrapping_add_signed(sign);
            }
        }
    }
}

impl MessageState {
    const NAMES: [(MessageState, &str); 5] = [
        (MessageState::Waiting, "waiting"),
        (MessageState::InFlight, "inFlight"),
        (MessageState::Delayed, "delayed"),
        (MessageState::Acked, "acked"),
        (MessageState::Dead, "dead"),
    ];

    pub fn all() -> impl Iterator<Item = MessageState> {
        MessageState::NAMES.into_iter().map(|(state, _)| state)
    }

    pub fn name(self) -> &'static str {
        MessageState::NAMES[self as usize].1
    }

    pub fn named(name: &str) -> Result<MessageState> {
        let known = MessageState::NAMES.iter().find(|(_, known)| *known == name).map(|(state, _)| *state);
        known.ok_or_else(|| {
            Code::Malformed
                .because(format!("a state is waiting, inFlight, delayed, acked or dead, not {:?}", excerpt(name, 80)))
        })
    }

    /// Without reading the body: a stored message begins `{"id":1,"state":"…"`.
    pub fn of(row: &[u8]) -> Option<MessageState> {
        MessageState::named(str::from_utf8(row.split(|byte| *byte == b'"').nth(5)?).ok()?).ok()
    }

    /// What a message at `at` sorts by in the queue's index.
    pub fn sort_key(self, at: i64) -> Vec<u8> {
        let mut out = vec![crate::schema::index::PRESENT];
        key::push_terminated(&mut out, self.name().as_bytes());
        [&out[..], &[crate::schema::index::PRESENT], &key::encode_integer(at)].concat()
    }
}

impl QueueStats {
    pub fn count_mut(&mut self, state: MessageState) -> &mut u64 {
        match state {
            MessageState::Waiting => &mut self.waiting,
            MessageState::InFlight => &mut self.in_flight,
            MessageState::Delayed => &mut self.delayed,
            MessageState::Acked => &mut self.acked,
            MessageState::Dead => &mut self.dead,
        }
    }

    pub fn count(mut self, state: MessageState) -> u64 {
        *self.count_mut(state)
    }
}

impl Receipt {
    pub fn text(id: i64, lease: u64) -> String {
        format!("{id}-{lease}")
    }

    pub fn parse(text: &str) -> Result<Receipt> {
        let parsed = text.split_once('-').and_then(|(id, lease)| Some((id.parse().ok()?, lease.parse().ok()?)));
        let (id, lease) =
            parsed.ok_or_else(|| Code::Malformed.because(format!("{:?} is not a receipt", excerpt(text, 80))))?;
        Ok(Receipt { id, lease, ..Receipt::default() })
    }
}
