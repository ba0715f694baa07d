//! .

pub(crate) mod follow;
