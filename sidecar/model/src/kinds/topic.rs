//! What a user declares about a topic.

use bytes::Bytes;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::schema::rules::invalid;
use crate::wire::{Op, Publish, Record, RowChange, Stats, op};
use crate::{
    Code, DURATION_PATTERN, Declaration, Purpose, Result, Schema, Storage, key, limits, parse_millis, rfc3339,
    store_time,
};

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Topic {
    /// How long a message is kept.
    #[schemars(length(max = 32), pattern(DURATION_PATTERN))]
    retention: String,
    /// How much JSON is kept, such as 64Mi. Beyond it the oldest messages go before their time.
    #[schemars(length(max = 16), pattern("^[0-9]+([kMG]|[KMG]i)$"))]
    max_size: String,
    /// Where each pod holds its copy.
    storage: Storage,
}

impl Default for Topic {
    fn default() -> Topic {
        Topic { retention: "1h".into(), max_size: "256Mi".into(), storage: Storage::default() }
    }
}

/// All of a stored message but its id and its body.
#[derive(Default, Deserialize)]
struct Heading {
    time: String,
    tags: Vec<String>,
}

impl Heading {
    fn of(message: &Record) -> Heading {
        serde_json::from_slice(&message.json).unwrap_or_default()
    }
}

/// What the messages with this tag sort behind.
pub fn tag_key(tag: &str) -> Vec<u8> {
    let mut out = Vec::with_capacity(tag.len() + 2);
    key::push_terminated(&mut out, tag.as_bytes());
    out
}

impl Topic {
    pub fn table_name(topic: &str) -> String {
        format!("topic:{topic}")
    }

    pub fn declaration(&self, name: &str) -> Declaration {
        let fields = json!([
            {"name": "id", "type": "integer"},
            {"name": "time", "type": "timestamp"},
            {"name": "tags", "type": "list", "items": "string"},
            {"name": "body", "type": "any"},
        ]);
        Declaration::built_in(
            Topic::table_name(name),
            Purpose::Topic(self.clone()),
            json!({"key": ["id"], "fields": fields}),
            self.storage,
        )
    }

    pub(crate) fn validate(&self) -> Result<()> {
        parse_millis("spec.retention", &self.retention).map_err(|error| invalid(error.detail))?;
        self.size()
            .map(drop)
            .ok_or_else(|| invalid(format!("spec.maxSize: give a size such as 64Mi or 1G, not {:?}", self.max_size)))
    }

    pub fn retention_ms(&self) -> u64 {
        parse_millis("", &self.retention).unwrap_or(u64::MAX)
    }

    pub fn max_bytes(&self) -> u64 {
        self.size().unwrap_or(u64::MAX)
    }

    fn size(&self) -> Option<u64> {
        let units =
            [("k", 1_000), ("M", 1_000_000), ("G", 1_000_000_000), ("Ki", 1 << 10), ("Mi", 1 << 20), ("Gi", 1 << 30)];
        units
            .into_iter()
            .find_map(|(unit, bytes)| self.max_size.strip_suffix(unit)?.parse::<u64>().ok()?.checked_mul(bytes))
    }

    pub fn check_tags(tags: &[String]) -> Result<()> {
        limits::check("the list of tags", tags.len(), limits::TAGS, "tags")?;
        tags.iter().try_for_each(|tag| limits::check("a tag", tag.len(), limits::TAG_BYTES, "bytes"))?;
        if tags.iter().any(String::is_empty) { Err(Code::Malformed.because("a tag is empty")) } else { Ok(()) }
    }

    pub fn check_tags_in_all(ops: &[Op]) -> Result<()> {
        let count = |op: &Op| match &op.action {
            Some(op::Action::Publish(message)) => {
                serde_json::from_str::<Vec<serde::de::IgnoredAny>>(&message.tags).map_or(0, |tags| tags.len())
            }
            _ => 0,
        };
        limits::check("the request", ops.iter().map(count).sum(), limits::TAGS_IN_ALL, "tags")
    }

    /// Checks a message. `table` is the topic's own schema.
    pub fn message(table: &Schema, tags: &[String], body: &str) -> Result<Publish> {
        Topic::check_tags(tags)?;
        Ok(Publish {
            tags: json!(tags).to_string(),
            body: table.known_field("body")?.conformed(body)?.into_owned().into(),
        })
    }

    /// A message as its table holds it.
    pub fn row(id: i64, time: u64, Publish { tags, body }: &Publish) -> Bytes {
        let heading = format!("{{\"id\":{id},\"time\":\"{}\",\"tags\":{tags},\"body\":", rfc3339(time));
        [heading.as_bytes(), body, b"}"].concat().into()
    }

    /// When a stored message was published, in store time.
    pub fn time_of(message: &Record) -> Option<u64> {
        store_time(&Heading::of(message).time)
    }

    pub(super) fn tag_keys(message: &Record) -> Vec<Vec<u8>> {
        Heading::of(message).tags.iter().map(|tag| tag_key(tag)).collect()
    }

    /// Only the oldest messages are ever deleted, so one number says what has been trimmed.
    pub(super) fn count(stats: &mut Stats, change: &RowChange) {
        if change.after.is_none() {
            stats.trimmed_through = key::decode_integer(&change.key).unwrap_or(0);
        }
    }
}
