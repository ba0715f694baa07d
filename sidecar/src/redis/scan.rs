//! SCAN and KEYS, as queries of the table.

use std::collections::VecDeque;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use parking_lot::Mutex;
use podtable_model::redis::{Outcome, Pattern, Scan};
use podtable_model::wire::read;
use podtable_model::{limits, parse_json};
use serde::Deserialize;
use serde_json::json;

use super::FrontDoor;
use super::session::Session;

/// The oldest are forgotten beyond this, which is some ten thousand of them.
const CURSOR_BYTES: usize = 1 << 20;
/// A page costs much the same up to this size, and Redis too takes COUNT only as a hint.
const LEAST_PAGE_ROWS: usize = 100;

/// Clients take a cursor for a number, which a position in a table does not fit in. They may go on over another connection.
pub struct Cursors(Mutex<Positions>);

struct Positions {
    /// The number of the first. It starts at the time, so that one from before a restart is not taken for another.
    first: u64,
    kept: VecDeque<String>,
    bytes: usize,
}

impl Cursors {
    pub fn new(wall_clock: Duration) -> Cursors {
        let first = wall_clock.as_micros() as u64 + 1;
        Cursors(Mutex::new(Positions { first, kept: VecDeque::new(), bytes: 0 }))
    }

    fn keep(&self, position: String) -> u64 {
        let mut positions = self.0.lock();
        positions.bytes += position.len() + size_of::<String>();
        positions.kept.push_back(position);
        while positions.bytes > CURSOR_BYTES
            && let Some(oldest) = positions.kept.pop_front()
        {
            positions.bytes -= oldest.len() + size_of::<String>();
            positions.first += 1;
        }
        positions.first + positions.kept.len() as u64 - 1
    }

    fn find(&self, cursor: u64) -> Option<String> {
        let positions = self.0.lock();
        positions.kept.get(cursor.checked_sub(positions.first)?.try_into().ok()?).cloned()
    }
}

#[derive(Deserialize)]
struct Page {
    keys: Vec<String>,
    cursor: Option<String>,
}

impl FrontDoor {
    /// The wanted keys among the next few, and where to go on.
    async fn page(&self, scan: Scan, position: Option<String>) -> Outcome<(Vec<Vec<u8>>, Option<String>, Scan)> {
        let condition = scan.kind.as_deref().map(|kind| match kind {
            b"hash" => "has(row.hash)",
            b"string" => "!has(row.hash)",
            _ => "false",
        });
        let limit = scan.count.clamp(LEAST_PAGE_ROWS, limits::PAGE_ROWS);
        let query = json!({"keysOnly": true, "limit": limit, "cursor": position, "where": condition});
        let json = self.read(read::Kind::Query(query.to_string().into())).await?.json;
        let sift = move || {
            let Page { keys, cursor } = parse_json("the page", &json)?;
            let keys = keys.iter().filter_map(|key| BASE64_STANDARD.decode(key).ok());
            Ok((keys.filter(|key| scan.wants(key)).collect(), cursor, scan))
        };
        self.follower.scan(sift).await?
    }
}

impl Session<'_> {
    pub(super) async fn scan(&mut self, cursor: &[u8], options: &[Bytes]) -> Outcome {
        let position = match Scan::cursor(cursor)? {
            0 => None,
            cursor => Some(self.door.cursors.find(cursor).ok_or("invalid cursor: it is too old, or another pod's")?),
        };
        let (keys, position, _) = self.door.page(Scan::parse(options)?, position).await?;
        let cursor = position.map_or(0, |position| self.door.cursors.keep(position));
        self.out().array(2);
        self.out().bulk(cursor.to_string());
        self.out().bulks(keys.iter());
        Ok(())
    }

    pub(super) async fn keys(&mut self, pattern: &[u8]) -> Outcome {
        let mut scan = Scan { pattern: Some(Pattern::new(pattern)?), count: limits::PAGE_ROWS, kind: None };
        let mut all = Vec::new();
        let mut bytes = 0;
        let mut position = None;
        loop {
            let keys;
            (keys, position, scan) = self.door.page(scan, position).await?;
            bytes += keys.iter().map(|key| key.len() + size_of_val(key)).sum::<usize>();
            limits::check("the reply so far, which SCAN would page,", bytes, limits::ANSWER_BYTES, "bytes")?;
            all.extend(keys);
            if position.is_none() {
                self.out().bulks(all.iter());
                return Ok(());
            }
        }
    }
}
