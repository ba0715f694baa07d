//! What all parts of a sidecar share: who it is, its copy of the tables, its clock, and its way to other members.

use std::path::PathBuf;
use std::sync::Arc;

use podtable_environment::Environment;
use podtable_model::wire::Presence;
use podtable_model::{Figures, Pins, Requests};
use podtable_rpc::{CredentialSource, Dialer};
use podtable_store::{Fault, View};

use super::opening::{BOOT_FILE, unless_full};
use crate::member::Profile;
use crate::member::clock::Clock;
use crate::member::identity::IdentityFile;
use crate::member::replica::Replica;

pub struct Local {
    pub store_id: String,
    pub identity: IdentityFile,
    pub profile: Profile,
    pub credentials: CredentialSource,
    pub read_only: bool,
    pub pins: Pins,
    /// Absent on a pod that may not write, as it could never send an island's writes on.
    pub address: Option<String>,
    pub data: PathBuf,
    pub replica: Arc<Replica>,
    pub clock: Arc<Clock>,
    pub dialer: Dialer,
    pub requests: fn() -> Requests,
}

impl Local {
    pub fn view(&self) -> Arc<View> {
        self.replica.view()
    }

    pub fn environment(&self) -> &Environment {
        self.replica.environment()
    }

    pub fn presence(&self) -> Presence {
        self.profile.presence(&self.clock)
    }

    pub fn figures(&self) -> Figures {
        let view = self.view();
        Figures {
            outbox_writes: view.outbox().len() as u64,
            is_volume_full: view.is_volatile(),
            requests: (self.requests)(),
            ..self.profile.figures(&self.replica)
        }
    }

    /// Records that the copy on the volume has caught up during this boot.
    pub fn vouch_for_copy(&self) -> Result<(), Fault> {
        if self.view().is_volatile() {
            return Ok(());
        }
        let boot_id = self.environment().time.boot_id().unwrap_or_default();
        unless_full(self.environment().disk.write_durably(&self.data.join(BOOT_FILE), &boot_id))
    }
}
