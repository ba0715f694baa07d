//! Answers a read from one view. The answer is the HTTP body, so it is the same whichever member makes it.

use std::io::Write;

use podtable_environment::Instant;
use podtable_model::wire::{Answer, Read, read};
use podtable_model::{Code, TENTATIVE, TableIndex, limits, parse_json};
use serde_json::json;

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout::{self, Span};
use crate::tables::allowance::Allowance;
use crate::tables::copy::TableCopy;
use crate::tables::view::View;

const PART_BYTES: usize = 256 << 10;

impl View {
    /// `now` is store time, which decides what has expired.
    pub fn read(&self, read: &Read, now: u64) -> Result<Answer, Fault> {
        let answer = match self.answer(read, now) {
            Ok(answer) => answer,
            Err(Failure::Refused(error)) => Answer { error: Some(error), ..Answer::default() },
            Err(Failure::Fault(fault)) => return Err(fault),
        };
        Ok(Answer { revision: self.revision(), ..answer })
    }

    fn answer(&self, read: &Read, now: u64) -> Result<Answer, Failure> {
        let json = |json: Vec<u8>| Answer { json: json.into(), ..Answer::default() };
        match &read.kind {
            Some(read::Kind::Conflicts(query)) => return self.conflicts(&read.table, query).map(json),
            Some(read::Kind::Splits(_)) => {
                return Ok(json(json!({"splits": self.split_reports()?}).to_string().into()));
            }
            Some(read::Kind::Plan(decision)) => return self.plan(decision).map(json),
            _ => {}
        }
        let copy = self.table(&read.table)?;
        if !copy.is_whole() {
            return Err(Code::Unavailable.because(format!("this member has no whole copy of {:?}", read.table)).into());
        }
        let mut answer = Answer::default();
        let copy = &*copy.shown_as(copy.table.spoken_as(read.version)?);
        match &read.kind {
            Some(read::Kind::Get(key)) => match self.get_json(copy, key, now, &mut Allowance::Since(Instant::now()))? {
                (_, 0) => {
                    return Err(Code::RowNotFound.because(format!("{:?} has no row with that key", read.table)).into());
                }
                (json, TENTATIVE) => answer.json = json.into(),
                (json, revision) => (answer.json, answer.row_revision) = (json.into(), revision),
            },
            Some(read::Kind::Query(json)) => {
                answer.json = self
                    .query(copy, &parse_json("the query", json)?, now, &mut Allowance::Since(Instant::now()))?
                    .into();
            }
            Some(read::Kind::Info(_)) => answer.json = self.info(copy)?.into(),
            Some(read::Kind::Replay(replay)) => answer.json = self.replay(copy, replay)?.into(),
            Some(read::Kind::Redis(block)) => answer.json = self.read_redis(copy, block, now)?.into(),
            Some(read::Kind::DryRun(dry_run)) => answer.json = self.dry_run(copy, dry_run, now)?.into(),
            Some(read::Kind::RowsAbove(inner)) => {
                answer.part = Some(self.part_of(copy, &layout::rows().above(inner), PART_BYTES)?)
            }
            _ => return Err(Code::Malformed.because("this release of the voters does not know the read").into()),
        }
        Ok(answer)
    }

    /// What a key holds, and the revision that last changed that; zero if it holds nothing.
    pub(crate) fn get_json(
        &self,
        copy: &TableCopy,
        key: &[u8],
        now: u64,
        allowance: &mut Allowance,
    ) -> Result<(Vec<u8>, u64), Failure> {
        let (mut json, revision) = match copy.table.schema.is_bag() {
            true => self.bag_json(copy, key, now, allowance)?,
            false => self.row_json(copy, key, now, allowance)?,
        };
        match revision {
            TENTATIVE => json.extend(b",\"tentative\":true}"),
            _ => write!(json, ",\"revision\":{revision}}}").map_err(Fault::from)?,
        }
        Ok((json, revision))
    }

    fn row_json(
        &self,
        copy: &TableCopy,
        key: &[u8],
        now: u64,
        allowance: &mut Allowance,
    ) -> Result<(Vec<u8>, u64), Failure> {
        let stored = self.record(copy, key)?;
        stored.iter().try_for_each(|record| allowance.spend_on(record))?;
        let Some(record) = stored.filter(|record| record.is_live_at(now)) else {
            return Ok((b"{\"row\":null".to_vec(), 0));
        };
        let mut json = Vec::with_capacity(record.json.len() + 64);
        json.extend(b"{\"row\":");
        json.extend_from_slice(&copy.table.row(&record)?);
        if record.expires != 0 {
            json.extend(format!(",\"ttlMs\":{}", record.expires - now).as_bytes());
        }
        Ok((json, record.revision))
    }

    fn bag_json(
        &self,
        copy: &TableCopy,
        key: &[u8],
        now: u64,
        allowance: &mut Allowance,
    ) -> Result<(Vec<u8>, u64), Failure> {
        let mut json = b"{\"rows\":[".to_vec();
        let mut is_empty = true;
        for found in self.records(copy, &Span::prefixed(layout::row(key)), false) {
            let record = found?.record;
            allowance.spend_on(&record)?;
            if record.is_live_at(now) {
                json.extend((!std::mem::take(&mut is_empty)).then_some(b','));
                json.extend_from_slice(&copy.table.row(&record)?);
                limits::check(
                    "the key's rows so far, which a query would page,",
                    json.len(),
                    limits::ANSWER_BYTES,
                    "bytes",
                )?;
            }
        }
        json.push(b']');
        let is_tentative = copy.overlay.within(&Span::prefixed(layout::row(key))).next().is_some();
        Ok((
            json,
            if is_empty {
                0
            } else if is_tentative {
                TENTATIVE
            } else {
                self.bag_revision(copy, key)?
            },
        ))
    }

    fn info(&self, copy: &TableCopy) -> Result<Vec<u8>, Fault> {
        let index = |index: &TableIndex| json!({"name": index.spec.name, "state": index.state.name(), "message": index.state.failure()});
        let info = json!({
            "name": copy.table.name,
            "rows": copy.stats.rows,
            "bytes": copy.stats.bytes,
            "purpose": copy.table.definition().purpose,
            "messages": copy.table.definition().message_counts(&copy.stats),
            "version": copy.table.version(),
            "servedVersions": copy.table.definition().served,
            "rollout": copy.table.definition().rollout_report(self.backfilled(copy)?, copy.stats.rows),
            "digest": format!("{:016x}", copy.stats.digest),
            "revision": self.revision(),
            "schema": *copy.table.schema,
            "indexes": copy.table.indexes.iter().map(index).collect::<Vec<_>>(),
        });
        Ok(info.to_string().into_bytes())
    }
}
