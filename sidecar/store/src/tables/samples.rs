//! The tables' digests at revisions that all members pass through, so that busy copies can be compared too.

use std::sync::Arc;

use super::draft::Draft;
use super::view::View;

const EVERY_REVISIONS: u64 = 4_096;

pub struct Sample {
    pub revision: u64,
    /// The name and the digest of each table that is whole.
    pub digests: Vec<(String, u64)>,
}

impl View {
    fn sample_as(&self, revision: u64) -> Arc<Sample> {
        let whole = self.tables().filter(|copy| copy.is_whole());
        Arc::new(Sample { revision, digests: whole.map(|copy| (copy.table.name.clone(), copy.stats.digest)).collect() })
    }

    /// The latest common one, if this process has passed any, and this view's own.
    pub fn samples(&self) -> Vec<Arc<Sample>> {
        self.sample.clone().into_iter().chain([self.sample_as(self.revision())]).collect()
    }
}

impl Draft<'_> {
    /// Nothing that is whole here has changed between the view's revision and `next`.
    pub(crate) fn sample_before(&mut self, next: u64) {
        let common = next.saturating_sub(1) / EVERY_REVISIONS * EVERY_REVISIONS;
        if common > 0 && common >= self.view.revision() {
            self.view.sample = Some(self.view.sample_as(common));
        }
    }
}
