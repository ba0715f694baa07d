//! The answers of queues and topics.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{List, closed, push_member};

#[derive(Deserialize, Serialize)]
pub struct Added {
    pub id: i64,
}

#[derive(Serialize)]
pub struct Delivery {
    pub id: i64,
    pub body: Box<RawValue>,
    pub receipt: String,
    pub deliveries: i64,
    pub added: String,
}

/// One step of deleting or reviving messages.
#[derive(Deserialize, Serialize)]
pub struct Moved {
    pub count: u64,
    /// How many there were to move, so that a repeat of the request takes the same steps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub of: Option<u64>,
}

/// A page of a topic.
pub struct Replayed {
    pub messages: List,
    /// The id that a reader has then got to, whatever its tags.
    pub through: i64,
    pub has_more: bool,
}

impl Replayed {
    pub fn encode(self) -> Vec<u8> {
        let mut out = self.messages.end();
        if self.has_more {
            push_member(&mut out, "cursor", &self.through.to_string());
        }
        push_member(&mut out, "through", &self.through);
        closed(out)
    }
}

/// The same, read back.
#[derive(Deserialize)]
pub struct ReplayedMessages<'a> {
    #[serde(borrow)]
    pub messages: Vec<&'a RawValue>,
    pub through: i64,
}
