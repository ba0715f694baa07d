//! Reads a whole copy back, and checks it against the digests that were kept as it was written.

use podtable_model::IndexState;
use podtable_model::wire::Stats;
use xxhash_rust::xxh3::xxh3_64;

use super::copy::TableCopy;
use super::view::View;
use super::writer::{pointers, tally};
use crate::engine::failure::Fault;
use crate::engine::layout::{self, Span};

impl View {
    pub fn scrub(&self) -> Result<(), Fault> {
        // Reading is enough for RocksDB to verify its checksums.
        let untabled = layout::outside_tables().into_iter().flat_map(|span| self.disk.scan(span, false, 0));
        let mut rest = untabled.chain(self.disk.scan_history(Span::everything(), false));
        rest.try_for_each(|entry| entry.map(drop))?;
        for copy in self.committed().tables().filter(|copy| copy.is_whole()) {
            if copy.memory.is_some() {
                self.scrub_table(copy)?;
            }
            if copy.on_disk {
                self.scrub_table(&TableCopy { memory: None, ..copy.clone() })?;
            }
        }
        Ok(())
    }

    fn scrub_table(&self, copy: &TableCopy) -> Result<(), Fault> {
        let ready = copy.table.definition().indexes.iter().filter(|index| index.state == IndexState::Ready);
        let mut derived: Vec<Span> = ready.map(|index| Span::prefixed(layout::index(index.id, &[]))).collect();
        derived.push(Span::prefixed(layout::index(layout::KIND_INDEX, &[])));
        derived.push(Span { start: layout::expiry(0, &[]), end: layout::expiry(u64::MAX, &[]) });
        let mut counted = Stats::default();
        let mut balance = 0u64;
        for found in self.records(copy, &layout::rows(), false) {
            let found = found?;
            tally(&mut counted, found.key(), &found.record, 1);
            for (key, _) in pointers(&copy.table, found.key(), Some(&found.record)) {
                if derived.iter().any(|span| span.contains(&key)) {
                    balance = balance.wrapping_add(xxh3_64(&key));
                }
            }
        }
        for entry in derived.iter().flat_map(|span| self.scan(copy, span, false)) {
            balance = balance.wrapping_sub(xxh3_64(entry?.key()));
        }
        let name = &copy.table.name;
        if (counted.rows, counted.digest) != (copy.stats.rows, copy.stats.digest) {
            return Err(Fault::Damaged(format!("the rows of {name:?} do not add up to its digest")));
        }
        if balance != 0 {
            return Err(Fault::Damaged(format!("an index of {name:?} does not match its rows")));
        }
        Ok(())
    }
}
