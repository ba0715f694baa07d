//! Picks one table's changes out of the feed.

use bytes::Bytes;
use podtable_model::wire::{Changes, RowChange, effect};
use prost::{DecodeError, Message};

/// What `runs`, which must follow one another, hold about `table` above revision `after`.
pub fn changes_to(table: &str, after: u64, runs: impl IntoIterator<Item = Bytes>) -> Result<Changes, DecodeError> {
    let mut all = Changes { after, through: after, changes: Vec::new() };
    for run in runs {
        let mut run = Changes::decode(run)?;
        run.retain(|effect| {
            effect.table == table
                && !matches!(
                    effect.kind,
                    Some(
                        effect::Kind::Indexed(_)
                            | effect::Kind::Defined(_)
                            | effect::Kind::Row(RowChange { converted: true, .. })
                    )
                )
        });
        all.changes.extend(run.changes.into_iter().filter(|change| change.revision > after));
        all.through = all.through.max(run.through);
    }
    Ok(all)
}
