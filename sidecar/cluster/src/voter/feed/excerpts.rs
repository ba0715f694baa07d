//! The latest runs without the rows of some tables. Each is made once, for all the sidecars that skip those tables.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use podtable_model::wire::{Changes, Effect};
use podtable_store::{Fault, Run};
use prost::Message;

/// As many are kept as fit both of these.
const KEPT: usize = 64;
const KEPT_BYTES: usize = 2 << 20;

#[derive(Clone, Default)]
pub struct Excerpts(Arc<Mutex<VecDeque<Excerpt>>>);

struct Excerpt {
    revisions: (u64, u64),
    left_out: Vec<String>,
    encoded: Bytes,
}

pub fn without_rows_of(run: Bytes, mut is_left_out: impl FnMut(&Effect) -> bool) -> Result<Bytes, Fault> {
    let mut run = Changes::decode(run)?;
    run.retain(|effect| !is_left_out(effect));
    Ok(run.encode_to_vec().into())
}

impl Excerpts {
    pub fn of(&self, run: &Run, left_out: &[&String]) -> Result<Bytes, Fault> {
        let revisions = (run.after(), run.through());
        let is_it =
            |known: &&Excerpt| known.revisions == revisions && known.left_out.iter().eq(left_out.iter().copied());
        if let Some(known) = self.0.lock().iter().find(is_it) {
            return Ok(known.encoded.clone());
        }
        let encoded =
            without_rows_of(run.encoded.clone(), |effect| effect.is_of_rows() && left_out.contains(&&effect.table))?;
        let left_out = left_out.iter().copied().cloned().collect();
        let mut kept = self.0.lock();
        kept.push_front(Excerpt { revisions, left_out, encoded: encoded.clone() });
        while kept.len() > KEPT || kept.iter().map(|known| known.encoded.len()).sum::<usize>() > KEPT_BYTES {
            kept.pop_back();
        }
        Ok(encoded)
    }
}
