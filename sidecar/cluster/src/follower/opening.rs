//! Opens a sidecar's folder. Whatever is wrong with the copy, it can be fetched again; only the outbox must not be lost.

use std::path::Path;

use anyhow::{Context, Result};
use podtable_model::Labels;
use podtable_store::{Budget, Fault, Placement, Store};

use crate::member::MemberConfig;
use crate::member::identity::{Identity, IdentityFile};

const STATE: &str = "state";
/// Names the boot of the machine during which the copy has caught up.
pub const BOOT_FILE: &str = "boot-id";

/// For the small files that a sidecar can do without while its volume is full.
pub fn unless_full(saved: Result<(), impl Into<Fault>>) -> Result<(), Fault> {
    saved.map_err(Into::into).or_else(|fault| if fault.is_lack_of_space() { Ok(()) } else { Err(fault) })
}

/// What cannot be read may hold an outbox, so it is kept for a person to look at.
fn set_aside(data: &Path, cause: &str) -> std::io::Result<()> {
    let aside = data.join("set-aside");
    tracing::error!(cause, "the copy, with any writes that were in its outbox, is moved to {}", aside.display());
    std::fs::remove_dir_all(&aside).ok();
    std::fs::rename(data.join(STATE), aside)
}

pub fn open_folder(member: &MemberConfig, store_id: &str, labels: &Labels) -> Result<(Store, IdentityFile)> {
    let data = &member.data;
    let own_identity = Identity::read(data)?.filter(|identity| identity.store_id == store_id);
    let had_copy = data.join(STATE).exists();
    std::fs::create_dir_all(data).with_context(|| format!("cannot create {}", data.display()))?;

    let open = || {
        Store::open(
            &data.join(STATE),
            Placement::Sidecar(labels.clone()),
            Budget::new(member.memory_limit),
            member.environment.clone(),
        )
    };
    let store = match open() {
        Err(fault) if fault.is_damage() => {
            set_aside(data, &fault.to_string())?;
            open().map(|store| store.having_found(fault.to_string()))
        }
        opened => opened,
    };
    let mut store = store.with_context(|| format!("cannot open the tables in {}", data.display()))?;
    store.voucher = Some(data.join(BOOT_FILE));
    // It vouched for the copy that is gone, and must not for the next before that has caught up.
    if store.view().is_volatile() || !store.view().has_catalog() {
        store.withdraw_voucher()?;
    }
    if let Some(identity) = own_identity {
        return Ok((store, IdentityFile::new(member, identity)));
    }
    if had_copy {
        let writes = store.view().outbox().len();
        tracing::warn!(
            writes,
            "the copy is another store's, and is dropped; its outbox goes to this store's conflict logs"
        );
        store.withdraw_voucher()?;
        store.change_store()?;
    }
    let identity = Identity::new(store_id, &member.environment);
    // While the old store's files are still there, so must its name be.
    if !store.view().is_volatile() {
        unless_full(identity.save_in(data, &member.environment))
            .with_context(|| format!("cannot write to {}", data.display()))?;
    }
    Ok((store, IdentityFile::new(member, identity)))
}

#[cfg(test)]
mod tests {
    use podtable_environment::Environment;
    use podtable_model::StoreVersion;

    use super::*;

    #[test]
    fn a_copy_that_is_begun_afresh_does_not_inherit_the_old_ones_voucher() {
        let data = tempfile::tempdir().unwrap();
        let member = MemberConfig {
            name: "pod".into(),
            host: [127, 0, 0, 1].into(),
            data: data.path().to_owned(),
            credentials: data.path().to_owned(),
            hosts: Default::default(),
            memory_limit: 128 << 20,
            scrub_interval: Default::default(),
            speaks: StoreVersion::LATEST,
            environment: Environment::system(),
        };
        drop(open_folder(&member, "store", &Labels::default()).unwrap());
        std::fs::write(data.path().join(BOOT_FILE), "this boot").unwrap();
        set_aside(data.path(), "damage").unwrap();
        open_folder(&member, "store", &Labels::default()).unwrap();
        assert!(!data.path().join(BOOT_FILE).exists());
    }
}
