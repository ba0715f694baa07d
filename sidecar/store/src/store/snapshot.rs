//! A voter's whole copy on its way to another voter, in stretches of bounded size.

use podtable_model::wire::Pair;
use prost::Message;
use rocksdb::WriteBatch;

use crate::engine::database::Database;
use crate::engine::failure::Fault;
use crate::engine::layout::{self, Span};
use crate::feed::parts::stretch;
use crate::tables::head::{Head, Provenance};
use crate::tables::view::View;

/// A snapshot that is arriving. Dropping it deletes its files.
pub struct Staged {
    pub(crate) number: u64,
    pub(crate) database: Database,
}

impl Staged {
    pub fn write(&self, pairs: &[Pair]) -> Result<(), Fault> {
        let mut batch = WriteBatch::default();
        pairs.iter().for_each(|pair| batch.put(&pair.key, &pair.value));
        self.database.write(batch, false)
    }
}

/// Reads a whole copy, for another voter.
pub struct Dump {
    rest: Option<Span>,
    max_bytes: usize,
}

impl Dump {
    pub fn new(max_bytes: usize) -> Dump {
        Dump { rest: Some(Span::everything()), max_bytes }
    }

    /// About `max_bytes` at a time, and `None` after the last. `view` must be the same each time.
    pub fn next_pairs(&mut self, view: &View) -> Result<Option<Vec<Pair>>, Fault> {
        let Some(rest) = self.rest.take() else { return Ok(None) };
        let (pairs, is_last) = stretch(view.disk.scan(rest, false, 0), self.max_bytes)?;
        self.rest = pairs.last().filter(|_| !is_last).map(|pair| Span::everything().above(&pair.key));
        Ok(Some(pairs))
    }
}

impl Staged {
    /// As the snapshot has it, once it has arrived.
    pub fn provenance(&self, revision: u64) -> Result<Provenance, Fault> {
        let head = self.database.rocks.get(layout::head())?.unwrap_or_default();
        Ok(Head::decode(head.as_slice())?.provenance(revision))
    }
}
