//! Puts checked rows in the order of their keys, in which a store takes them fastest.

use std::borrow::Cow;
use std::io;

use anyhow::{Context, Result, anyhow};
use grenad::{ChunkCreator, MergeFunction, SortAlgorithm, Sorter, SorterBuilder};
use tempfile::{SpooledTempFile, spooled_tempfile};

/// Rows beyond this go to the temporary folder, in sorted runs.
const SORTED_BYTES: usize = 24 << 20;
/// A small import needs no temporary folder.
const SPOOLED_BYTES: usize = 4 << 20;

pub struct Sorting {
    sorter: Result<Sorter<NeverAlike, Runs>>,
    rows: u64,
}

struct Runs;

impl ChunkCreator for Runs {
    type Chunk = SpooledTempFile;
    type Error = io::Error;

    fn create(&self) -> io::Result<SpooledTempFile> {
        Ok(spooled_tempfile(SPOOLED_BYTES))
    }
}

/// Each sort key ends in its row's number.
struct NeverAlike;

impl MergeFunction for NeverAlike {
    type Error = &'static str;

    fn merge<'a>(&self, _: &[u8], values: &[Cow<'a, [u8]>]) -> Result<Cow<'a, [u8]>, Self::Error> {
        if let [only] = values { Ok(only.clone()) } else { Err("two rows have one number") }
    }
}

fn failed(error: grenad::Error<&str>) -> anyhow::Error {
    anyhow!("cannot sort the rows in the temporary folder {}: {error}", std::env::temp_dir().display())
}

impl Default for Sorting {
    fn default() -> Sorting {
        let mut builder = SorterBuilder::new(NeverAlike).chunk_creator(Runs);
        builder.dump_threshold(SORTED_BYTES).allow_realloc(false).sort_algorithm(SortAlgorithm::Unstable);
        // With fewer levels, each run's whole index would be in memory.
        builder.index_levels(2);
        Sorting { sorter: Ok(builder.build()), rows: 0 }
    }
}

impl Sorting {
    /// Rows with equal keys keep their order. A failure is kept for [`Sorting::rows`], so that a check can go on to its end.
    pub fn add(&mut self, line: usize, key: &[u8], json: &str) {
        self.rows += 1;
        let key = [key, &self.rows.to_be_bytes()].concat();
        let value = [&line.to_be_bytes(), json.as_bytes()].concat();
        if let Ok(sorter) = &mut self.sorter
            && let Err(error) = sorter.insert(key, value)
        {
            self.sorter = Err(failed(error));
        }
    }

    /// `take` gets each row's line and JSON.
    pub fn rows(self, take: &mut dyn FnMut(usize, &str) -> Result<()>) -> Result<()> {
        let mut merged = self.sorter?.into_stream_merger_iter().map_err(failed)?;
        while let Some((_, value)) = merged.next().map_err(failed)? {
            let (line, json) = value.split_first_chunk().context("a temporary file is damaged")?;
            take(usize::from_be_bytes(*line), str::from_utf8(json)?)?;
        }
        Ok(())
    }
}
