//! The other sidecars' addresses, gathered while in touch, and kept on disk for a restart that happens while cut off.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use podtable_environment::Disk;

const MOST: usize = 2_048;
/// Each of the leader's replies names only some.
const FORGOTTEN_AFTER_REPLIES: u32 = 300;

pub struct Peers {
    file: PathBuf,
    /// With how many replies have not named it.
    known: Mutex<BTreeMap<String, u32>>,
}

impl Peers {
    pub fn open(data: &Path) -> Peers {
        let file = data.join("peers");
        let known =
            std::fs::read_to_string(&file).unwrap_or_default().lines().map(|line| (line.to_owned(), 0)).collect();
        Peers { file, known: Mutex::new(known) }
    }

    /// Whether it is new.
    pub fn add(&self, address: String) -> bool {
        let mut known = self.known.lock();
        (known.len() < MOST || known.contains_key(&address)) && known.insert(address, 0).is_none()
    }

    /// Returns the work of saving the list, which blocks, if it has gained anything.
    pub fn hear(
        &self,
        named: Vec<String>,
        disk: Arc<dyn Disk>,
    ) -> Option<impl FnOnce() -> std::io::Result<()> + use<>> {
        self.known.lock().retain(|_, silences| {
            *silences += 1;
            *silences < FORGOTTEN_AFTER_REPLIES
        });
        let has_gained = named.into_iter().fold(false, |gained, address| self.add(address) | gained);
        let (file, text) = has_gained.then(|| (self.file.clone(), self.nearest_to("").join("\n")))?;
        Some(move || disk.write_durably(&file, text.as_bytes()))
    }

    /// Pods on one node have like addresses, and are the likeliest to share an island.
    pub fn nearest_to(&self, own: &str) -> Vec<String> {
        let mut addresses: Vec<String> = self.known.lock().keys().filter(|address| *address != own).cloned().collect();
        let likeness = |address: &String| address.bytes().zip(own.bytes()).take_while(|(a, b)| a == b).count();
        addresses.sort_by_key(|address| std::cmp::Reverse(likeness(address)));
        addresses
    }
}
