//! What the store answers, as values, and the JSON that each of them travels as.
//!
//! The state machine and the reads make the values, and know no JSON but that of the rows. The spelling is a part of the protocol
//! and of the disk format: the first release's sidecars pass it on unread, and voters keep it for requests that are repeated. So it
//! is written here alone, and a door that needs to look into an answer reads it back here too.

mod list;
mod messages;
mod rows;
mod splits;
mod tables;

pub use list::List;
pub use messages::{Added, Delivery, Moved, Replayed, ReplayedMessages};
pub use rows::{Content, Explanation, Found, Listing, Page, Using};
pub use splits::{ConflictEntry, ConflictPage, Preview, SplitList};
pub use tables::{DryRunReport, TableInfo};

use serde::Serialize;

/// The answer to one operation, if it has more to say than the row that it has stored.
pub enum OpAnswer {
    Found(Found),
    Page(Page),
    Added(Added),
    Taken(Vec<Delivery>),
    Moved(Moved),
    Replayed(Replayed),
    ReceiptUsed,
    /// For one of several receipts, which does not fail the others.
    ReceiptStale,
    /// Already in Redis's protocol, since the same interpreter writes straight to a client when it only reads.
    RedisReplies(Vec<u8>),
}

const STALE: &[u8] = b"false";

impl OpAnswer {
    pub fn encode(self) -> Vec<u8> {
        match self {
            OpAnswer::Found(found) => found.encode(),
            OpAnswer::Page(page) => page.encode(),
            OpAnswer::Added(added) => json(&added),
            OpAnswer::Taken(deliveries) => [b"{\"messages\":", &json(&deliveries)[..], b"}"].concat(),
            OpAnswer::Moved(moved) => json(&moved),
            OpAnswer::Replayed(replayed) => replayed.encode(),
            OpAnswer::ReceiptUsed => b"{}".to_vec(),
            OpAnswer::ReceiptStale => STALE.to_vec(),
            OpAnswer::RedisReplies(replies) => replies,
        }
    }

    pub fn is_stale_receipt(encoded: &[u8]) -> bool {
        encoded == STALE
    }
}

fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("no answer has a map whose keys are not strings")
}

/// Adds a member to an object that has some already, and is not closed yet.
fn push_member(object: &mut Vec<u8>, name: &str, value: &impl Serialize) {
    push_name(object, name);
    serde_json::to_writer(object, value).expect("no answer has a map whose keys are not strings");
}

fn push_name(object: &mut Vec<u8>, name: &str) {
    [b",\"", name.as_bytes(), b"\":"].into_iter().for_each(|part| object.extend_from_slice(part));
}

fn closed(mut object: Vec<u8>) -> Vec<u8> {
    object.push(b'}');
    object
}

#[cfg(test)]
mod tests {
    use serde_json::value::RawValue;

    use super::*;

    #[test]
    fn what_voters_keep_is_spelt_as_the_first_release_spelt_it() {
        let row = |ttl_ms| Content::Row { json: "{\"id\":1}".into(), ttl_ms };
        let mut two = List::of_rows();
        [b"{}", b"{}"].into_iter().for_each(|row| two.push(row));
        let delivery = Delivery {
            id: 1,
            body: RawValue::from_string("[2]".into()).unwrap(),
            receipt: "1-9".into(),
            deliveries: 3,
            added: "t".into(),
        };
        let page = Page {
            listing: Listing::Items(List::of_keys()),
            is_cut_off: true,
            cursor: Some("c".into()),
            check: Some("k".into()),
            is_tentative: true,
            explanation: None,
            revision: 4,
        };
        for (answer, expected) in [
            (OpAnswer::Found(Found { content: Content::Nothing, revision: 0 }), r#"{"row":null,"revision":0}"#),
            (
                OpAnswer::Found(Found { content: row(Some(5)), revision: 7 }),
                r#"{"row":{"id":1},"ttlMs":5,"revision":7}"#,
            ),
            (
                OpAnswer::Found(Found { content: row(None), revision: crate::TENTATIVE }),
                r#"{"row":{"id":1},"tentative":true}"#,
            ),
            (
                OpAnswer::Found(Found { content: Content::Bag { rows: two, ttls_ms: vec![None, None] }, revision: 7 }),
                r#"{"rows":[{},{}],"revision":7}"#,
            ),
            (
                OpAnswer::Page(page),
                r#"{"keys":[],"cutOff":true,"cursor":"c","check":"k","tentative":true,"revision":4}"#,
            ),
            (OpAnswer::Added(Added { id: 1 }), r#"{"id":1}"#),
            (
                OpAnswer::Taken(vec![delivery]),
                r#"{"messages":[{"id":1,"body":[2],"receipt":"1-9","deliveries":3,"added":"t"}]}"#,
            ),
            (OpAnswer::Moved(Moved { count: 1, of: None }), r#"{"count":1}"#),
            (OpAnswer::Moved(Moved { count: 1, of: Some(2) }), r#"{"count":1,"of":2}"#),
            (OpAnswer::ReceiptUsed, "{}"),
            (OpAnswer::ReceiptStale, "false"),
        ] {
            assert_eq!(String::from_utf8(answer.encode()).unwrap(), expected);
        }
    }
}
