//! All tables at one revision, and the one way in which they change.
//!
//! A [`View`](view::View) never changes, and holding one blocks nobody. A [`Draft`](draft::Draft) is the next view while it is being
//! made. Voters and sidecars both change rows by applying effects to a draft, so their copies agree, entry for entry. On a sidecar,
//! the [`overlay`] lays the outbox over the committed rows.

pub(crate) mod allowance;
pub(crate) mod bags;
pub(crate) mod copy;
pub(crate) mod draft;
pub(crate) mod head;
pub(crate) mod mapped;
pub(crate) mod overlay;
pub(crate) mod placement;
pub(crate) mod samples;
pub(crate) mod scrub;
pub(crate) mod tentative;
pub(crate) mod view;
pub(crate) mod writer;
