//! Tests of real member processes on loopback, through `podtable dev`.

#![cfg(test)]

mod api;
mod backups;
mod catching_up;
mod certificates;
mod clients;
mod command_line;
mod connections;
mod console;
mod dev;
mod exactness;
mod expiry;
mod expressions;
mod failures;
mod fan_out;
mod files;
mod formats;
mod full_disk;
mod guarantees;
mod hooks;
mod layers;
mod limits;
mod manual;
mod members;
mod mnesia;
mod old_volumes;
mod openapi;
mod outbox;
mod overload;
mod placement;
mod queues;
mod recovery;
mod redis;
mod retries;
mod rollouts;
mod s3;
mod sample_store;
mod settings;
mod sketches;
mod splits;
mod tables;
mod telemetry;
mod topics;
mod topology;
mod transactions;
mod trust;
mod upgrades;
mod watches;
mod watches_under_load;

use std::sync::atomic::{AtomicBool, Ordering};

use podtable_e2e::{Dev, LEDGER, Writers, table_manifest};

const USERS: &str = include_str!("../../../examples/shop/users.yaml");

fn ledger() -> String {
    table_manifest("ledger", LEDGER)
}

/// Two writers on each sidecar.
fn writers(dev: &Dev, text_bytes: usize) -> Writers {
    let sidecars = dev.sidecars.clone();
    Writers::start(2 * sidecars.len(), text_bytes, move |writer| Some(sidecars[writer % sidecars.len()].clone()))
}

/// Stops a test's threads even if it fails, since their scope waits for them.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}
