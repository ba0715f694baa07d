//! Decides which tables have mapped files, and has the store make and replace those.
//!
//! A table gets a file when a client asks for it, or once the doors have searched its tree so often that a hash index would have paid.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_model::Error;
use podtable_store::{Form, MapRequest, NextStep, Offer, Store, TableCopy, View};
use tokio::sync::oneshot;

use super::local::Local;

/// A table gets a hash index after this many searches, and one more for every four rows.
const FEWEST_SEARCHES: u64 = 32;
/// Counts start again beyond this, which forgets the tables that have been deleted.
const MOST_COUNTED: usize = 4_096;
/// Further requests are dropped, and come again.
const MOST_REQUESTS: usize = 256;
/// A client may be holding a get's answer back while it asks.
const OFFER_WAIT: Duration = Duration::from_millis(100);

pub struct Mapping {
    local: Arc<Local>,
    /// By table and then by form.
    searches: Mutex<BTreeMap<String, [u64; 2]>>,
    /// Each with the way to the client that waits, if there is one.
    requests: Mutex<Vec<(MapRequest, Option<oneshot::Sender<Offer>>)>>,
}

impl Mapping {
    pub fn new(local: Arc<Local>) -> Mapping {
        Mapping { local, searches: Mutex::default(), requests: Mutex::default() }
    }

    /// Zero for whichever is current. The Redis door speaks that, whatever the pod pins.
    fn version(&self, table: &str, form: Form) -> u32 {
        self.local.pins.get(table).filter(|_| form == Form::Json).copied().unwrap_or(0)
    }

    fn request(&self, table: &str, form: Form, client: Option<oneshot::Sender<Offer>>) {
        let version = self.version(table, form);
        let request = MapRequest { table: table.to_owned(), form, version, is_from_a_client: client.is_some() };
        let mut requests = self.requests.lock();
        if requests.len() < MOST_REQUESTS {
            requests.push((request, client));
            self.local.replica.mapping_wanted.notify_one();
        }
    }

    /// For a door that is about to read so many keys.
    pub fn note_reads(&self, copy: &TableCopy, form: Form, keys: usize) {
        if copy.has_hash_index(form) || copy.obstacle_to_mapping().is_some() {
            return;
        }
        let name = &copy.table.name;
        let mut searches = self.searches.lock();
        let Some(counts) = searches.get_mut(name) else {
            if searches.len() >= MOST_COUNTED {
                searches.clear();
            }
            searches.insert(name.clone(), [0; 2]);
            return;
        };
        let count = &mut counts[form as usize];
        *count += keys as u64;
        if *count > FEWEST_SEARCHES + copy.stats.rows / 4 {
            *count = 0;
            self.request(name, form, None);
        }
    }

    /// The file of a small table is made on the spot.
    pub async fn offer(&self, view: Arc<View>, table: &str) -> Result<Offer, Error> {
        if let Err(reason) = view.table(table)?.mapped_as(Form::Json, self.version(table, Form::Json)) {
            return Ok(Offer::NoFile(reason));
        }
        drop(view);
        let (client, offer) = oneshot::channel();
        self.request(table, Form::Json, Some(client));
        let offer = tokio::time::timeout(OFFER_WAIT, offer).await.ok().and_then(Result::ok);
        Ok(offer.unwrap_or_else(|| Offer::NoFile("the sidecar is busy".into())))
    }

    /// Never returns.
    pub async fn run(&self) {
        let mut next = NextStep::Never;
        loop {
            let wanted = self.local.replica.mapping_wanted.notified();
            match next {
                NextStep::AtOnce => {}
                NextStep::At(time) => drop(tokio::time::timeout_at(time, wanted).await),
                NextStep::Never => wanted.await,
            }
            let (requests, clients): (Vec<_>, Vec<_>) = std::mem::take(&mut *self.requests.lock()).into_iter().unzip();
            let step = move |store: &Store| {
                let next = store.maintain_mapped_files(&requests);
                for (request, client) in requests.iter().zip(clients) {
                    client.into_iter().for_each(|client| drop(client.send(store.mapped_file(&request.table))));
                }
                next
            };
            next = self.local.replica.in_background(step).await;
        }
    }

    pub async fn close(&self) {
        self.local.replica.in_background(Store::remove_mapped_files).await;
    }
}
