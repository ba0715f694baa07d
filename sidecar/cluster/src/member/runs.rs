//! Picks one table's changes out of the feed.

use bytes::Bytes;
use podtable_model::wire::{Changes, RowChange, effect};
use prost::{DecodeError, Message};

/// What `runs` hold about `table` above revision `after`, each change once.
///
/// They must leave no hole, but may overlap: each voter cuts its history into runs in its own way.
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
        all.changes.extend(run.changes.into_iter().filter(|change| change.revision > all.through));
        all.through = all.through.max(run.through);
    }
    Ok(all)
}

#[cfg(test)]
mod tests {
    use podtable_model::wire::{Change, Effect};

    use super::*;

    fn run(after: u64, through: u64) -> Bytes {
        let effect = Effect { table: "t".into(), kind: Some(effect::Kind::Row(RowChange::default())) };
        let changes = (after + 1..=through).map(|revision| Change { revision, effects: vec![effect.clone()] });
        Changes { after, through, changes: changes.collect() }.encode_to_vec().into()
    }

    #[test]
    fn runs_of_two_voters_that_overlap_give_each_change_once() {
        let picked = changes_to("t", 1, [run(0, 2), run(2, 4), run(0, 6)]).unwrap();
        let revisions: Vec<_> = picked.changes.iter().map(|change| change.revision).collect();
        assert_eq!((revisions, picked.through), (vec![2, 3, 4, 5, 6], 6));
    }
}
