//! The outbox: the intents that a sidecar holds, its own and its island's. An *intent* is a write that the log does not have yet.
//!
//! All of them are on disk, and in memory too. The methods that change the one change the other, in the commit of their caller.

mod rows;
pub(crate) mod transitions;

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use imbl::{OrdMap, OrdSet, Vector};
use itertools::Itertools;
use podtable_model::wire::{Cut, Intent};
use prost::Message;

use self::rows::Rows;
use crate::engine::disk::Disk;
use crate::engine::failure::Fault;
use crate::engine::layout;

/// What an intent costs in memory besides its bytes, with its entries in the overlay.
const INTENT_OVERHEAD: usize = 640;
const LATELY_SETTLED_BYTES: usize = 4 << 20;

/// An intent's place in the order of all intents: stamp, origin, sequence.
pub(crate) type Place = (u64, u64, u64);

#[derive(Clone, Default)]
pub struct Outbox {
    streams: OrdMap<u64, Stream>,
    /// Each table's intents, by row.
    tables: OrdMap<Arc<str>, Rows>,
    seed: u64,
    /// Also those that have lately been settled, which are listed with their size.
    idempotent: OrdMap<Bytes, Arc<Intent>>,
    lately_settled: (Vector<Arc<Intent>>, usize),
    /// This process's intents that wait for the quorum. No reader and no peer sees them yet.
    hidden: OrdSet<Place>,
}

/// One origin's intents, as a queue in the order of their sequences. Those that are missing from it are settled.
#[derive(Clone, Default)]
struct Stream {
    /// Each with its footprint.
    intents: Vector<(Arc<Intent>, usize)>,
    bytes: usize,
    cut: Option<Arc<Cut>>,
}

pub(crate) fn place(intent: &Intent) -> Place {
    (intent.stamp, intent.origin, intent.sequence)
}

pub(crate) fn footprint(intent: &Intent) -> usize {
    footprint_of_encoded(intent.encoded_len())
}

fn footprint_of_encoded(bytes: usize) -> usize {
    2 * bytes + INTENT_OVERHEAD
}

impl Stream {
    fn last(&self) -> Option<&Intent> {
        self.intents.back().map(|(intent, _)| &**intent)
    }

    /// With the holder's own absence added. Only the origin's member knows who was on its island.
    fn cut_after(&self, absence: &Cut, holder: &str) -> Option<Cut> {
        let last = self.last()?;
        let mut cut = Cut { origin: last.origin, through: last.sequence, ..absence.clone() };
        let Some(earlier) = &self.cut else { return Some(cut) };
        if last.member != holder {
            cut.since = earlier.since;
            cut.revision = earlier.revision;
            cut.members = Vec::new();
        }
        let mut extended = Cut::clone(earlier);
        extended.extend(&cut);
        Some(extended)
    }
}

impl Outbox {
    pub(crate) fn load(disk: &Disk) -> Result<Outbox, Fault> {
        let mut outbox = Outbox { seed: disk.database().environment.new_id(), ..Outbox::default() };
        for intent in disk.messages(layout::intents()) {
            let intent: Arc<Intent> = Arc::new(intent?);
            outbox.insert(intent.clone(), footprint(&intent));
        }
        for (origin, stream) in outbox.streams.clone() {
            // A process that was not running was away too.
            let stopped = stream.last().map(|last| Cut {
                origin,
                through: last.sequence,
                since: last.time(),
                until: last.time(),
                revision: last.base,
                members: Vec::new(),
            });
            outbox.streams[&origin].cut = disk.message(&layout::cut(origin))?.or(stopped).map(Arc::new);
        }
        Ok(outbox)
    }

    fn insert(&mut self, intent: Arc<Intent>, footprint: usize) {
        match self.tables.get_mut(intent.table.as_str()) {
            Some(rows) => rows.insert(intent.clone()),
            None => {
                self.tables.entry(intent.table.as_str().into()).or_insert(Rows::new(self.seed)).insert(intent.clone())
            }
        }
        if let Some(idempotency) = &intent.idempotency {
            self.idempotent.insert(idempotency.key.clone(), intent.clone());
        }
        let stream = self.streams.entry(intent.origin).or_default();
        stream.bytes += footprint;
        stream.intents.push_back((intent, footprint));
    }

    fn remove_first(&mut self, origin: u64, through: u64) -> Option<Arc<Intent>> {
        let stream = self.streams.get_mut(&origin)?;
        stream.intents.front().filter(|(first, _)| first.sequence <= through)?;
        let (intent, footprint) = stream.intents.pop_front()?;
        stream.bytes -= footprint;
        let rows = self.tables.get_mut(intent.table.as_str())?;
        rows.remove(&intent);
        if rows.count == 0 {
            self.tables.remove(intent.table.as_str());
        }
        if intent.idempotency.is_some() {
            self.remember(intent.clone());
        }
        self.hidden.remove(&place(&intent));
        Some(intent)
    }

    /// The store would drop a repeat, but until then readers here would see it as a second write.
    fn remember(&mut self, intent: Arc<Intent>) {
        let (settled, bytes) = &mut self.lately_settled;
        *bytes += footprint(&intent);
        settled.push_back(intent);
        while *bytes > LATELY_SETTLED_BYTES
            && let Some(oldest) = settled.pop_front()
        {
            *bytes -= footprint(&oldest);
            let key = oldest.idempotency.as_ref().map(|idempotency| &idempotency.key);
            key.filter(|key| self.idempotent.get(*key) == Some(&oldest)).map(|key| self.idempotent.remove(key));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.streams.is_empty()
    }

    pub fn len(&self) -> usize {
        self.counts().map(|(_, count)| count).sum()
    }

    /// How many intents there are for each table that has any.
    pub fn counts(&self) -> impl Iterator<Item = (&str, usize)> {
        self.tables.iter().map(|(name, intents)| (&**name, intents.count))
    }

    pub fn count_for(&self, table: &str) -> usize {
        self.tables.get(table).map_or(0, |intents| intents.count)
    }

    /// An estimate of the memory in use.
    pub fn bytes(&self) -> usize {
        self.streams.values().map(|stream| stream.bytes).sum()
    }

    pub(crate) fn bytes_of(&self, origin: u64) -> usize {
        self.streams.get(&origin).map_or(0, |stream| stream.bytes)
    }

    pub(crate) fn latest_stamp(&self) -> u64 {
        self.streams.values().filter_map(Stream::last).map(|intent| intent.stamp).max().unwrap_or(0)
    }

    pub(crate) fn with_idempotency_key(&self, key: &[u8]) -> Option<&Arc<Intent>> {
        self.idempotent.get(key)
    }

    fn is_hidden(&self, place: &Place) -> bool {
        self.hidden.contains(place)
    }

    /// The last sequence of each origin.
    pub fn ends(&self) -> Vec<(u64, u64)> {
        self.streams.values().filter_map(Stream::last).map(|intent| (intent.origin, intent.sequence)).collect()
    }

    /// Whether any of the intents up to `ends` is still here.
    pub fn has_any_of(&self, ends: &[(u64, u64)]) -> bool {
        let first = |origin| self.streams.get(origin)?.intents.front().map(|(first, _)| first.sequence);
        ends.iter().any(|(origin, end)| first(origin).is_some_and(|first| first <= *end))
    }

    /// The intents above `known`, each after all that its writer had seen.
    pub fn intents_above<'a>(&'a self, known: &BTreeMap<u64, u64>) -> impl Iterator<Item = &'a Intent> + use<'a> {
        let streams = self.streams.iter().map(|(origin, stream)| {
            let first = known.get(origin).map_or(0, |known| known.saturating_add(1));
            let at = stream.intents.binary_search_by_key(&first, |(intent, _)| intent.sequence).unwrap_or_else(|at| at);
            (at..stream.intents.len()).map(|at| &*stream.intents[at].0)
        });
        streams.kmerge_by(|a: &&Intent, b: &&Intent| place(a) < place(b))
    }

    /// Of those, the ones that a peer may see.
    pub fn shared_above<'a>(&'a self, known: &BTreeMap<u64, u64>) -> impl Iterator<Item = &'a Intent> + use<'a> {
        self.intents_above(known).take_while(|intent| !self.is_hidden(&place(intent)))
    }

    pub fn cuts(&self) -> Vec<Cut> {
        self.streams.values().filter_map(|stream| stream.cut.as_deref().cloned()).collect()
    }

    /// As they would be once `holder` had noted its absence.
    pub fn cuts_after(&self, absence: &Cut, holder: &str) -> Vec<Cut> {
        self.streams.values().filter_map(|stream| stream.cut_after(absence, holder)).collect()
    }

    pub(crate) fn last_sequence(&self, origin: u64) -> Option<u64> {
        self.streams.get(&origin).and_then(Stream::last).map(|last| last.sequence)
    }

    /// The stored keys of the table's rows that have any intent, in no order.
    pub(crate) fn keys_in(&self, table: &str) -> impl Iterator<Item = &Bytes> {
        self.tables.get(table).into_iter().flat_map(Rows::keys)
    }

    pub(crate) fn has_any_for(&self, table: &str, key: &[u8]) -> bool {
        self.tables.get(table).is_some_and(|rows| rows.contains(key))
    }

    /// A row's intents that are not hidden, in order.
    pub(crate) fn visible_for<'a>(
        &'a self,
        table: &str,
        key: &[u8],
    ) -> impl DoubleEndedIterator<Item = &'a Intent> + use<'a> {
        let intents = self.tables.get(table).map(|rows| rows.intents_for(key)).into_iter().flatten();
        intents.map(|intent| &**intent).filter(|intent| !self.is_hidden(&place(intent)))
    }

    /// Its sequence must be above all of its origin's that are here.
    pub(crate) fn hold(&mut self, disk: &mut Disk, intent: Intent, is_hidden: bool) -> Arc<Intent> {
        let encoded = intent.encode_to_vec();
        let intent = Arc::new(intent);
        self.insert(intent.clone(), footprint_of_encoded(encoded.len()));
        disk.set(layout::intent(intent.origin, intent.sequence), Some(encoded));
        if is_hidden {
            self.hidden.insert(place(&intent));
        }
        intent
    }

    /// Whether it was hidden.
    pub(crate) fn reveal(&mut self, intent: &Intent) -> bool {
        self.hidden.remove(&place(intent)).is_some()
    }

    /// Adds what a peer knows of an origin's absences, if any of its intents are here.
    pub(crate) fn extend_cut(&mut self, disk: &mut Disk, cut: &Cut) {
        let Some(stream) = self.streams.get(&cut.origin) else { return };
        let mut extended = cut.clone();
        stream.cut.iter().for_each(|earlier| extended.extend(earlier));
        self.set_cut(disk, extended);
    }

    pub(crate) fn set_cut(&mut self, disk: &mut Disk, cut: Cut) {
        disk.set(layout::cut(cut.origin), Some(cut.encode_to_vec()));
        if let Some(stream) = self.streams.get_mut(&cut.origin) {
            stream.cut = Some(Arc::new(cut));
        }
    }

    /// Takes out the origin's intents up to `sequence`, and shows each to `removed`.
    pub(crate) fn remove_through(
        &mut self,
        disk: &mut Disk,
        origin: u64,
        sequence: u64,
        mut removed: impl FnMut(&Intent),
    ) {
        while let Some(intent) = self.remove_first(origin, sequence) {
            disk.set(layout::intent(origin, intent.sequence), None);
            removed(&intent);
        }
        let Some(stream) = self.streams.get_mut(&origin) else { return };
        let is_empty = stream.intents.is_empty();
        if stream.cut.take_if(|cut| is_empty || cut.through <= sequence).is_some() {
            disk.set(layout::cut(origin), None);
        }
        if is_empty {
            self.streams.remove(&origin);
        }
    }

    /// Writes all of it, to a database that does not have it.
    pub(crate) fn save_to(&self, disk: &mut Disk) {
        for intent in self.intents_above(&BTreeMap::new()) {
            disk.set(layout::intent(intent.origin, intent.sequence), Some(intent.encode_to_vec()));
        }
        for cut in self.cuts() {
            disk.set(layout::cut(cut.origin), Some(cut.encode_to_vec()));
        }
    }
}
