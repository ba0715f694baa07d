//! Answers a read from one view. The answer is the same whichever member makes it, so a sidecar without a copy can ask a voter.

use podtable_environment::Instant;
use podtable_model::answers::{List, SplitList, TableInfo};
use podtable_model::wire::{Answer, Read, read};
use podtable_model::{Code, TENTATIVE, limits, parse_json};

use crate::engine::failure::{Failure, Fault, unknown};
use crate::engine::layout;
use crate::feed::parts;
use crate::kinds;
use crate::query::{self, get};
use crate::rollouts::{backfill, dry_run, validation};
use crate::splits::{conflicts, preview, records};
use crate::tables::allowance::Allowance;
use crate::tables::view::View;

const PART_BYTES: usize = 256 << 10;

/// `now` is store time, which decides what has expired.
pub fn answer(view: &View, read: &Read, now: u64) -> Result<Answer, Fault> {
    let answer = Failure::sort(try_to_answer(view, read, now))?
        .unwrap_or_else(|error| Answer { error: Some(error), ..Answer::default() });
    Ok(Answer { revision: view.revision(), ..answer })
}

fn encoded(json: Vec<u8>) -> Answer {
    Answer { json: json.into(), ..Answer::default() }
}

fn try_to_answer(view: &View, read: &Read, now: u64) -> Result<Answer, Failure> {
    match &read.kind {
        Some(read::Kind::Conflicts(query)) => Ok(encoded(conflicts::list(view, &read.table, query)?.encode())),
        Some(read::Kind::Splits(_)) => Ok(encoded(SplitList(records::reports(view)?).encode())),
        Some(read::Kind::Plan(decision)) => Ok(encoded(preview::of(view, decision)?.encode())),
        _ => from_rows(view, read, now),
    }
}

fn from_rows(view: &View, read: &Read, now: u64) -> Result<Answer, Failure> {
    let copy = view.table(&read.table)?;
    if !copy.is_whole() {
        return Err(Code::Unavailable.because(format!("this member has no whole copy of {:?}", read.table)).into());
    }
    let copy = &*copy.shown_as(copy.table.spoken_as(read.version)?);
    let allowance = || Allowance::Since(Instant::now());
    Ok(match read.kind.as_ref().ok_or_else(|| unknown("read"))? {
        read::Kind::Get(key) => {
            let found = get::by_key(view, copy, key, now, &mut allowance())?;
            let row_revision = match found.revision {
                0 => {
                    return Err(Code::RowNotFound.because(format!("{:?} has no row with that key", read.table)).into());
                }
                TENTATIVE => 0,
                revision => revision,
            };
            Answer { row_revision, ..encoded(found.encode()) }
        }
        read::Kind::GetMany(keys) => {
            let mut allowance = allowance();
            let mut results = List::of_results();
            for key in &keys.encoded {
                results.push(&get::by_key(view, copy, key, now, &mut allowance)?.encode());
                limits::check("the answer so far", results.bytes(), limits::ANSWER_BYTES, "bytes")?;
            }
            encoded(results.end_with_revision(view.revision()))
        }
        read::Kind::Query(json) => {
            encoded(query::run(view, copy, &parse_json("the query", json)?, now, &mut allowance())?.encode())
        }
        read::Kind::Info(_) => {
            let backfilled = backfill::rows_moved(view, copy)?;
            let obstacle_keys = validation::obstacle_keys(view, copy)?;
            encoded(
                TableInfo {
                    table: &copy.table,
                    stats: copy.stats,
                    backfilled,
                    obstacle_keys,
                    revision: view.revision(),
                }
                .encode(),
            )
        }
        read::Kind::DryRun(declared) => encoded(dry_run::run(view, copy, declared, now)?.encode()),
        read::Kind::RowsAbove(inner) => Answer {
            part: Some(parts::within(view, copy, &layout::rows().above(inner), PART_BYTES)?),
            ..Answer::default()
        },
        other => encoded(kinds::of(&copy.table).read(view, copy, other, now)?.encode()),
    })
}
