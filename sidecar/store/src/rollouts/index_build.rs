//! Builds an index on a live table, a stretch of rows at a time. Writes keep the index up from the start, so a stretch
//! never has to be done again, and any leader can go on from where the last one stopped.

use std::collections::BTreeMap;

use podtable_model::wire::{Pair, Pairs, effect};
use podtable_model::{Code, IndexKey, IndexState, TableIndex, excerpt};

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout;
use crate::execution::Execution;
use crate::tables::copy::TableCopy;
use crate::tables::view::{Hit, View};

const STRETCH_ROWS: usize = 2_000;
const STRETCH_BYTES: usize = 2 << 20;
const OBSTACLES_NAMED: usize = 10;

#[derive(Default)]
struct Stretch {
    entries: Vec<Pair>,
    /// The rows that this stretch has added to a unique index, by sort key: their stored key, and their key as JSON.
    holders: BTreeMap<Vec<u8>, (Vec<u8>, String)>,
    /// What to say, and the stored keys of the rows that it is about.
    obstacles: Vec<(String, Vec<Vec<u8>>)>,
    /// The last row, unless it was the table's last.
    through: Option<Vec<u8>>,
}

/// The position of an index that is unfinished, or had failed over rows that have since been put right.
pub(crate) fn index_to_build(view: &View, copy: &TableCopy, now: u64) -> Result<Option<usize>, Fault> {
    for (position, index) in copy.table.definition().indexes.iter().enumerate() {
        let is_due = match &index.state {
            IndexState::Ready => false,
            IndexState::Building { .. } => true,
            IndexState::Failed { obstacles, .. } => obstacles
                .iter()
                .try_fold(true, |clear, keys| Ok::<_, Fault>(clear && !still_stands(view, copy, index, keys, now)?))?,
        };
        if is_due {
            return Ok(Some(position));
        }
    }
    Ok(None)
}

fn still_stands(view: &View, copy: &TableCopy, index: &TableIndex, keys: &[Vec<u8>], now: u64) -> Result<bool, Fault> {
    let mut sort_keys = Vec::new();
    for key in keys {
        let Some(record) = view.record(copy, key)?.filter(|record| record.is_live_at(now)) else {
            return Ok(false);
        };
        let Ok(key) = copy.table.lineage.index_key(&record, index) else { return Ok(true) };
        sort_keys.extend(key.is_exclusive.then_some(key.sort_key));
    }
    Ok(matches!(&sort_keys[..], [one, other] if one == other))
}

fn next_stretch(view: &View, copy: &TableCopy, index: &TableIndex, after: &[u8], now: u64) -> Result<Stretch, Failure> {
    let mut stretch = Stretch::default();
    let mut bytes = 0;
    for (rows, found) in view.records(copy, &layout::rows().above(&layout::row(after)), false).enumerate() {
        if rows == STRETCH_ROWS || bytes >= STRETCH_BYTES || stretch.obstacles.len() == OBSTACLES_NAMED {
            return Ok(stretch);
        }
        let found = found?;
        bytes +=
            found.record.json.len() + 2 * found.key().len() + stretch.entries.last().map_or(0, |entry| entry.key.len());
        stretch.through = Some(found.key().to_vec());
        add_to(view, &mut stretch, copy, index, &found, now)?;
    }
    Ok(Stretch { through: None, ..stretch })
}

fn add_to(
    view: &View,
    stretch: &mut Stretch,
    copy: &TableCopy,
    index: &TableIndex,
    found: &Hit,
    now: u64,
) -> Result<(), Failure> {
    let lineage = &copy.table.lineage;
    let key = found.key().to_vec();
    let is_live = found.record.is_live_at(now);
    let name = || excerpt(&lineage.key_json(&found.record), 80);
    let IndexKey { sort_key, is_exclusive } = match lineage.index_key(&found.record, index) {
        Ok(index_key) => index_key,
        Err(error) => {
            let fault = if error.code() == Code::TooLarge {
                format!("row {} is too long for {error}", name())
            } else {
                error.detail
            };
            stretch.obstacles.extend(is_live.then(|| (fault, vec![key])));
            return Ok(());
        }
    };
    let (inner, value) = layout::index_entry(index.id, &sort_key, &key);
    stretch.entries.push(Pair { key: inner.into(), value: value.into() });
    if !is_live || !is_exclusive {
        return Ok(());
    }
    let earlier =
        view.holders(copy, index, &sort_key, now).find(|held| held.as_ref().map_or(true, |held| held.key() != key));
    let rival = match earlier.transpose()? {
        Some(held) => Some((held.key().to_vec(), excerpt(&lineage.key_json(&held.record), 80))),
        None => stretch.holders.insert(sort_key, (key.clone(), name())),
    };
    if let Some((rival_key, rival_name)) = rival {
        let clash = format!("rows {rival_name} and {} both have {}", name(), lineage.describe(&found.record, index)?);
        stretch.obstacles.push((clash, vec![rival_key, key]));
    }
    Ok(())
}

pub fn step(execution: &mut Execution, name: &str) -> Result<(), Failure> {
    let copy = execution.view().table(name)?;
    let Some(position) = index_to_build(execution.view(), copy, execution.now())? else { return Ok(()) };
    let mut table = copy.table.definition().clone();
    let IndexState::Building { through } = &table.indexes[position].state else {
        table.indexes[position].id = table.new_index_id();
        table.indexes[position].state = IndexState::UNBUILT;
        return execution.define(table);
    };
    let stretch = next_stretch(execution.view(), copy, &table.indexes[position], through, execution.now())?;
    table.indexes[position].state = if stretch.obstacles.is_empty() {
        execution.cause(name, effect::Kind::Indexed(Pairs { pairs: stretch.entries }))?;
        stretch.through.map_or(IndexState::Ready, |through| IndexState::Building { through })
    } else {
        let (sayings, obstacles): (Vec<String>, _) = stretch.obstacles.into_iter().unzip();
        IndexState::Failed { message: sayings.join("; "), obstacles }
    };
    execution.define(table)
}
