//! .

pub(crate) mod allowance;
pub(crate) mod copy;
pub(crate) mod draft;
pub(crate) mod overlay;
pub(crate) mod placement;
pub(crate) mod samples;
pub(crate) mod scrub;
pub(crate) mod view;
pub(crate) mod writer;
