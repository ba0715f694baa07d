//! The files of one table in one form: the one that is read, and the one that is being filled to take its place.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use podtable_environment::Instant;
use podtable_mapped::{Unfit, Writer};
use podtable_model::Table;

use super::file::MappedFile;
use crate::tables::copy::TableCopy;
use crate::tables::mapped::{Form, HashIndex};
use crate::tables::view::View;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

pub(super) struct MappedTable {
    pub form: Form,
    /// The pod's pin, or zero for whichever is current.
    pub version: u32,
    /// By a client. Files that only a door wants give way to these.
    pub is_asked_for: bool,
    pub serving: Option<MappedFile>,
    pub filling: Option<MappedFile>,
    pub backoff: Option<Backoff>,
}

/// Why the last file could not be filled or kept.
pub(super) struct Backoff {
    pub cause: String,
    pub retry_at: Instant,
    pause: Duration,
}

impl MappedTable {
    pub fn new(form: Form, version: u32) -> MappedTable {
        MappedTable { form, version, is_asked_for: false, serving: None, filling: None, backoff: None }
    }

    pub fn files(&self) -> impl Iterator<Item = &MappedFile> {
        self.serving.iter().chain(&self.filling)
    }

    pub fn memory_bytes(&self) -> usize {
        self.files().map(|file| file.writer.memory_bytes()).sum()
    }

    pub fn shown(&self, copy: &TableCopy) -> Result<Arc<Table>, String> {
        copy.mapped_as(self.form, self.version)
    }

    pub fn hash_index(&self) -> Option<HashIndex> {
        self.serving.as_ref().map(|file| HashIndex { rows: file.writer.snapshot(), version: file.table.version() })
    }

    /// Puts a commit's rows in the files. Those that cannot take them, or no longer show the table as it is, go to `retired`.
    pub fn follow(&mut self, view: &View, copy: &TableCopy, keys: &[Bytes], room: &mut usize, retired: &mut Retired) {
        let is_redefined = self.files().any(|file| !Arc::ptr_eq(&file.table.lineage, &copy.table.lineage));
        if is_redefined || copy.obstacle_to_mapping().is_some() {
            let shown = self.shown(copy).ok();
            for place in [&mut self.serving, &mut self.filling] {
                match (place.as_mut(), &shown) {
                    (Some(file), Some(table)) if file.shows(table) => file.table = table.clone(),
                    _ => retired.take(place),
                }
            }
        }
        if let Some(Err(unfit)) = self.filling.as_mut().map(|file| file.follow(view, copy, keys, room)) {
            retired.take(&mut self.filling);
            self.back_off(&unfit);
        }
        if let Some(Err(_)) = self.serving.as_mut().map(|file| file.follow(view, copy, keys, room)) {
            retired.take(&mut self.serving);
            // The next file may only have lacked the room that this one took.
            self.backoff = None;
        }
    }

    /// Puts the file that has been filled in the other's place.
    pub fn begin_serving(&mut self, least_garbage_bytes: usize, retired: &mut Retired) {
        retired.take(&mut self.serving);
        self.serving = self.filling.take();
        // One that is due from the start would otherwise be made again and again.
        if self.files().any(|file| file.writer.is_due(least_garbage_bytes)) {
            self.back_off(&Unfit::Full);
        } else {
            self.backoff = None;
        }
    }

    pub fn retire(&mut self, retired: &mut Retired) {
        retired.take(&mut self.serving);
        retired.take(&mut self.filling);
    }

    /// Whether it had a file that was damaged, truncated or removed.
    pub fn retire_if_unsound(&mut self, retired: &mut Retired) -> bool {
        let is_unsound = self.files().any(|file| !file.writer.is_sound());
        if is_unsound {
            tracing::warn!("a mapped file has been damaged or removed, and is made anew");
            self.retire(retired);
        }
        is_unsound
    }

    pub fn back_off(&mut self, unfit: &Unfit) {
        let pause = self.backoff.as_ref().map_or(FIRST_PAUSE, |last| (2 * last.pause).min(LONGEST_PAUSE));
        self.backoff = Some(Backoff { cause: unfit.to_string(), retry_at: Instant::now() + pause, pause });
    }

    /// Whether a new file is to be begun, if the table can have one.
    pub fn wants_a_file(&self, least_garbage_bytes: usize) -> bool {
        let is_paused = self.backoff.as_ref().is_some_and(|backoff| Instant::now() < backoff.retry_at);
        self.filling.is_none()
            && self.serving.as_ref().is_none_or(|file| file.writer.is_due(least_garbage_bytes))
            && !is_paused
    }
}

/// Files that answer nobody any more, and whose memory has yet to be given back.
#[derive(Default)]
pub(super) struct Retired(pub Vec<Writer>);

impl Retired {
    pub fn take(&mut self, place: &mut Option<MappedFile>) {
        if let Some(MappedFile { mut writer, .. }) = place.take() {
            writer.retire();
            self.0.push(writer);
        }
    }
}
