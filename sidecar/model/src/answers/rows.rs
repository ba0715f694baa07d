//! The answers to a get and to a query.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{List, closed, push_member};
use crate::{Result, TENTATIVE, parse_json};

/// Room for all that follows a row.
const TRAILER_BYTES: usize = 64;

/// What a key holds.
pub struct Found {
    pub content: Content,
    /// That last changed it. Zero if it holds nothing, and [`TENTATIVE`] if an outbox has changed it.
    pub revision: u64,
}

pub enum Content {
    Nothing,
    Row {
        json: Bytes,
        ttl_ms: Option<u64>,
    },
    /// With the time that each row has left.
    Bag {
        rows: List,
        ttls_ms: Vec<Option<u64>>,
    },
}

impl Found {
    pub fn encode(self) -> Vec<u8> {
        let mut out = match self.content {
            Content::Nothing => b"{\"row\":null".to_vec(),
            Content::Row { json, ttl_ms } => {
                let mut out = Vec::with_capacity(json.len() + TRAILER_BYTES);
                out.extend(b"{\"row\":");
                out.extend_from_slice(&json);
                ttl_ms.inspect(|ttl_ms| push_member(&mut out, "ttlMs", ttl_ms));
                out
            }
            Content::Bag { rows, ttls_ms } => {
                let mut out = rows.end();
                if ttls_ms.iter().any(Option::is_some) {
                    push_member(&mut out, "ttlsMs", &ttls_ms);
                }
                out
            }
        };
        match self.revision {
            TENTATIVE => push_member(&mut out, "tentative", &true),
            revision => push_member(&mut out, "revision", &revision),
        }
        closed(out)
    }

    /// The row in one that has been encoded.
    pub fn row_in(encoded: &[u8]) -> Result<&[u8]> {
        #[derive(Deserialize)]
        struct Encoded<'a> {
            #[serde(borrow)]
            row: &'a RawValue,
        }
        Ok(parse_json::<Encoded>("the answer", encoded)?.row.get().as_bytes())
    }
}

pub struct Page {
    pub listing: Listing,
    /// It has ended early, for lack of time.
    pub is_cut_off: bool,
    pub cursor: Option<String>,
    /// The token with which a transaction checks that the answer still holds.
    pub check: Option<String>,
    pub is_tentative: bool,
    pub explanation: Option<Explanation>,
    pub revision: u64,
}

pub enum Listing {
    /// Rows or keys.
    Items(List),
    /// What [`Folding::finish`](crate::Folding::finish) gave.
    Totals(String),
}

#[derive(Serialize)]
pub struct Explanation {
    pub index: Option<String>,
    /// The fields whose values in `match` narrowed the search.
    pub matched: Vec<String>,
    pub scanned: usize,
    pub using: Using,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Using {
    Index,
    Key,
    Scan,
}

impl Page {
    pub fn encode(self) -> Vec<u8> {
        let mut out = match self.listing {
            Listing::Items(items) => items.end(),
            Listing::Totals(members) => ["{", &members].concat().into_bytes(),
        };
        if self.is_cut_off {
            push_member(&mut out, "cutOff", &true);
        }
        self.cursor.inspect(|cursor| push_member(&mut out, "cursor", cursor));
        self.check.inspect(|check| push_member(&mut out, "check", check));
        if self.is_tentative {
            push_member(&mut out, "tentative", &true);
        }
        self.explanation.inspect(|explanation| push_member(&mut out, "explain", explanation));
        push_member(&mut out, "revision", &self.revision);
        closed(out)
    }
}
