//! .

pub(crate) mod budget;
pub(crate) mod database;
pub(crate) mod directory;
pub(crate) mod disk;
pub(crate) mod entry;
pub(crate) mod failure;
pub(crate) mod garbage;
pub(crate) mod headroom;
pub(crate) mod history;
pub(crate) mod layout;
pub(crate) mod memory;
