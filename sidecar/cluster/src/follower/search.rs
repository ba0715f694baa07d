//! Finds a voter to follow. Voters are tried side by side, so that one whose address has gone dark costs no timeout.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::stream::FuturesUnordered;
use futures::{StreamExt, TryStreamExt};
use podtable_environment::Instant;
use podtable_rpc::wire::{FollowRequest, Pulse};
use podtable_rpc::{Dialer, Following};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use crate::member::STALE_AFTER;

/// Each voter gets this head start over the next.
const STAGGER: Duration = Duration::from_millis(100);
const OPEN_WAIT: Duration = Duration::from_secs(5);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(30);

pub struct Search {
    dialer: Dialer,
    seeds: Vec<String>,
    random: StdRng,
    /// When each voter's failure was last logged.
    complaints: BTreeMap<String, Instant>,
}

pub struct Opened {
    pub voter: String,
    pub first_pulse: Pulse,
    pub following: Following,
}

pub fn is_in_touch(pulse: &Pulse) -> bool {
    pulse.age_ms.is_some_and(|age| Duration::from_millis(age) < STALE_AFTER)
}

impl Opened {
    fn is_in_touch(&self) -> bool {
        is_in_touch(&self.first_pulse)
    }
}

impl Search {
    pub fn new(dialer: Dialer, seeds: Vec<String>, random: StdRng) -> Search {
        Search { dialer, seeds, random, complaints: BTreeMap::new() }
    }

    /// The feed of the first voter that is in touch with a majority, or failing that, of any that answers.
    pub async fn open(&mut self, known: &[String], request: &FollowRequest, preferred: Option<&str>) -> Option<Opened> {
        let found = self.open_any(known.to_vec(), request, preferred).await;
        if found.as_ref().is_some_and(Opened::is_in_touch) {
            return found;
        }
        // The seeds come second, because they may name voters that have yet to join.
        let lookups = futures::future::join_all(self.seeds.iter().map(|seed| self.dialer.addresses(seed))).await;
        let seeds = lookups.into_iter().flatten().filter(|seed| !known.contains(seed)).collect();
        self.open_any(seeds, request, None).await.or(found)
    }

    async fn open_any(
        &mut self,
        mut voters: Vec<String>,
        request: &FollowRequest,
        preferred: Option<&str>,
    ) -> Option<Opened> {
        // At random, so that sidecars spread over the voters.
        voters.shuffle(&mut self.random);
        voters.sort_by_key(|voter| Some(voter.as_str()) != preferred);
        let mut untried = voters.into_iter();
        let mut tries = FuturesUnordered::new();
        let mut fallback: Option<Opened> = None;
        loop {
            tries.extend(untried.next().map(|voter| open_one(self.dialer.clone(), voter, request.clone())));
            match tokio::time::timeout(STAGGER, tries.next()).await {
                Ok(None) => return fallback,
                Ok(Some(Ok(opened))) if opened.is_in_touch() && !opened.first_pulse.is_crowded => return Some(opened),
                Ok(Some(Ok(opened))) => fallback = fallback.filter(Opened::is_in_touch).or(Some(opened)),
                Ok(Some(Err((voter, cause)))) => self.complain(voter, &cause),
                // A leader that has enough to feed is better than waiting for the others.
                Err(_) if untried.len() == 0 && fallback.as_ref().is_some_and(Opened::is_in_touch) => return fallback,
                Err(_) => {}
            }
        }
    }

    pub fn complain(&mut self, voter: String, cause: &str) {
        self.complaints.retain(|_, at| at.elapsed() < COMPLAINT_INTERVAL);
        self.complaints.entry(voter).or_insert_with_key(|voter| {
            tracing::warn!(voter, cause, "cannot follow this voter");
            Instant::now()
        });
    }
}

async fn open_one(dialer: Dialer, voter: String, request: FollowRequest) -> Result<Opened, (String, String)> {
    let opening = async {
        let mut following = dialer.data_path(&voter).follow(request).await?;
        let first_pulse = following.feed.try_next().await?.and_then(|message| message.pulse).unwrap_or_default();
        Ok(Opened { voter: voter.clone(), first_pulse, following })
    };
    match tokio::time::timeout(OPEN_WAIT, opening).await {
        Ok(opened) => opened.map_err(|status| (voter, podtable_rpc::describe(&status))),
        Err(_) => Err((voter, "it does not answer".into())),
    }
}
