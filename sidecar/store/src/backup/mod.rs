//! Backups. One is [`save`]d from a single view, so it is of one revision, and [`restore`]d through the log, like any other write.

pub(crate) mod restore;
pub(crate) mod save;
