//! What sidecars do for each other without the voters: share their outboxes while they are cut off, and take over the outbox of
//! one that must stop.

mod exchange;
mod leaving;
mod peers;

pub use peers::Peers;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::connectivity::Connectivity;
use super::drain::Drain;
use super::link::Link;
use super::local::Local;

pub struct Island {
    local: Arc<Local>,
    link: Arc<Link>,
    connectivity: Arc<Connectivity>,
    drain: Arc<Drain>,
    peers: Arc<Peers>,
    is_leaving: AtomicBool,
}

impl Island {
    pub fn new(
        local: Arc<Local>,
        link: Arc<Link>,
        connectivity: Arc<Connectivity>,
        drain: Arc<Drain>,
        peers: Arc<Peers>,
    ) -> Island {
        Island { local, link, connectivity, drain, peers, is_leaving: AtomicBool::new(false) }
    }
}
