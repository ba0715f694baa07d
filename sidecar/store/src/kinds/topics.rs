//! Topics: messages are rows with rising ids, found by tag through entries that every member derives. Only the oldest are ever
//! deleted, so one number says exactly what has been trimmed.

use bytes::Bytes;
use itertools::Itertools;
use podtable_model::wire::{Publish, Record, Replay};
use podtable_model::{Code, Table, key, limits, rfc3339, tag_key};
use serde::Deserialize;

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout::{self, Span};
use crate::execution::Execution;
use crate::tables::copy::TableCopy;
use crate::tables::view::{Found, View};

const TRIMMED_AT_ONCE: usize = 1_000;

#[derive(Default, Deserialize)]
struct Heading {
    time: String,
    tags: Vec<String>,
}

pub(crate) fn tags_of(message: &Record) -> Vec<String> {
    serde_json::from_slice::<Heading>(&message.json).unwrap_or_default().tags
}

fn id_of(found: &Result<Found, Fault>) -> i64 {
    found.as_ref().ok().and_then(|found| key::decode_integer(found.key())).unwrap_or(i64::MIN)
}

impl View {
    fn messages_above<'a>(
        &'a self,
        copy: &'a TableCopy,
        start: Vec<u8>,
        id: i64,
    ) -> impl Iterator<Item = Result<Found, Fault>> + use<'a> {
        let last = [&start[..], &key::encode_integer(id)].concat();
        self.records(copy, &Span::prefixed(start).above(&last), false)
    }

    /// The oldest messages, as far as they are beyond the topic's retention. None for another table.
    pub(crate) fn overdue_messages<'a>(
        &'a self,
        copy: &'a TableCopy,
        now: u64,
    ) -> impl Iterator<Item = Result<Found, Fault>> {
        let topic = copy.table.definition().topic().filter(|_| copy.stats.rows > 0);
        topic.into_iter().flat_map(move |topic| {
            let mut bytes = copy.stats.bytes;
            let oldest = now.saturating_sub(topic.retention_ms());
            self.messages_above(copy, layout::row(&[]), copy.stats.trimmed_through).take_while(move |found| {
                let Ok(Found { record, .. }) = found else { return true };
                let time = || podtable_model::store_time(&serde_json::from_slice::<Heading>(&record.json).ok()?.time);
                let is_overdue = bytes > topic.max_bytes() || time() < Some(oldest);
                bytes = bytes.saturating_sub(record.json.len() as u64);
                is_overdue
            })
        })
    }

    /// `through` is the id that a reader has then got to, whatever its tags.
    pub(crate) fn replay(&self, copy: &TableCopy, replay: &Replay) -> Result<Vec<u8>, Failure> {
        let trimmed = copy.stats.trimmed_through;
        let after = replay.after.unwrap_or(copy.stats.trimmed_through);
        if after < trimmed {
            return Err(Code::HistoryGone
                .because(format!(
                    "the messages up to id {trimmed} have been trimmed, so those after {after} cannot all be given"
                ))
                .into());
        }
        let tagged = replay.tags.iter().map(|tag| layout::index(layout::TAG_INDEX, &tag_key(tag)));
        let starts = tagged.chain(replay.tags.is_empty().then(|| layout::row(&[])));
        let messages =
            starts.map(|start| self.messages_above(copy, start, after)).kmerge_by(|a, b| id_of(a) < id_of(b));
        let mut out = b"{\"messages\":[".to_vec();
        let mut last = after;
        let mut has_more = false;
        for (listed, found) in messages.dedup_by(|a, b| id_of(a) == id_of(b)).enumerate() {
            has_more = listed >= replay.limit as usize || out.len() >= limits::PAGE_BYTES;
            if has_more {
                break;
            }
            last = id_of(&found);
            out.extend((listed > 0).then_some(b','));
            out.extend_from_slice(&found?.record.json);
        }
        let ending = match has_more {
            true => format!("],\"cursor\":\"{last}\",\"through\":{last}}}"),
            false => format!("],\"through\":{}}}", after.max(copy.stats.highest_key)),
        };
        Ok([out, ending.into_bytes()].concat())
    }
}

impl Execution<'_, '_> {
    pub(crate) fn publish(&mut self, table: &Table, Publish { tags, body }: &Publish) -> Result<String, Failure> {
        table
            .definition()
            .topic()
            .ok_or_else(|| Code::Malformed.because(format!("{:?} is not a topic", table.name)))?;
        let id = self.next_key(table)?;
        let heading = format!("{{\"id\":{id},\"time\":\"{}\",\"tags\":{tags},\"body\":", rfc3339(self.now()));
        let message =
            Record { revision: self.revision, ..table.record([heading.as_bytes(), body, b"}"].concat().into()) };
        self.change_row(table, key::encode_integer(id), None, Some(message))?;
        Ok(format!("{{\"id\":{id}}}"))
    }

    pub(crate) fn trim_topic(&mut self, table: &Table) -> Result<(), Failure> {
        let mut bytes = 0;
        let overdue =
            self.view().overdue_messages(self.view().table(&table.name)?, self.now()).take(TRIMMED_AT_ONCE).take_while(
                |found| {
                    let has_room = bytes < limits::PAGE_BYTES;
                    bytes += found.as_ref().map_or(0, |found| found.record.json.len());
                    has_room
                },
            );
        for found in overdue.collect::<Result<Vec<_>, _>>()? {
            self.change_row(table, Bytes::copy_from_slice(found.key()), Some(found.record), None)?;
        }
        Ok(())
    }
}
