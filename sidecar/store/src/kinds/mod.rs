//! .

pub(crate) mod plugins;
pub(crate) mod queues;
pub(crate) mod redis;
pub(crate) mod topics;
