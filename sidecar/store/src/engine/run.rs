//! A stretch of the change feed, as the history keeps it.

use bytes::Bytes;

use super::layout::RunKey;

#[derive(Clone)]
pub struct Run {
    pub(crate) key: RunKey,
    /// A `Changes`, which is encoded once and sent on to every sidecar as it is.
    pub encoded: Bytes,
}

impl Run {
    pub fn through(&self) -> u64 {
        self.key.through
    }
}
