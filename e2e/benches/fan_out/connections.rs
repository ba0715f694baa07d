//! Followers of the feed that keep no copy, so that one machine has room for a thousand. Each has a TLS connection of its own, and
//! chooses its voter as a sidecar does. They send no reports.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures::TryStreamExt;
use podtable_e2e::{Dev, until_true};
use podtable_model::wire::Changes;
use podtable_rpc::wire::FollowRequest;
use podtable_rpc::{CredentialSource, Dialer, Role};
use prost::Message;
use rand::prelude::*;
use tokio::runtime::Runtime;
use tokio::sync::Notify;

const RETRY_PAUSE: Duration = Duration::from_millis(50);

pub struct Connections {
    /// How far each has been fed.
    revisions: Vec<Arc<AtomicU64>>,
    hung_up: Arc<Notify>,
    _runtime: Runtime,
}

/// Until the voter fails, or says that it feeds enough others.
async fn follow(dialer: &Dialer, voter: &str, revision: &AtomicU64) -> Result<(), tonic::Status> {
    let after = Some(revision.load(Ordering::Relaxed));
    let request = FollowRequest { after, skip: vec!["private".into()], ..FollowRequest::default() };
    let mut following = dialer.data_path(voter).follow(request).await?;
    while let Some(message) = following.feed.try_next().await? {
        assert!(message.reset.is_none(), "a follower has fallen behind the history");
        for run in message.runs {
            let run = Changes::decode(run).expect("a run");
            assert!(run.after <= revision.fetch_max(run.through, Ordering::Relaxed), "the feed has a hole");
        }
        if message.pulse.is_some_and(|pulse| pulse.is_crowded) {
            break;
        }
    }
    Ok(())
}

/// Never returns.
async fn keep_following(dialer: Dialer, mut voters: Vec<String>, revision: &AtomicU64) {
    loop {
        voters.shuffle(&mut rand::rng());
        for voter in &voters {
            follow(&dialer, voter, revision).await.ok();
        }
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}

impl Connections {
    pub fn open(dev: &Dev, count: usize) -> Connections {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().expect("a runtime");
        let authority = dev.authority();
        let credentials = CredentialSource::Fixed(Arc::new(authority.issue(Role::Reader).expect("a certificate")));
        let dialer = Dialer::new(authority.id.clone(), credentials, Default::default());
        let start = dev.sidecars[0].get("/v1/tables").ok()["revision"].as_u64().expect("a revision");
        let revisions: Vec<_> = (0..count).map(|_| Arc::new(AtomicU64::new(start))).collect();
        let voters: Vec<_> = dev.voters().into_iter().map(|voter| voter.peer_address).collect();
        let hung_up = Arc::new(Notify::new());
        for revision in &revisions {
            let revision = revision.clone();
            let dialer = dialer.clone();
            let voters = voters.clone();
            let hung_up = hung_up.clone();
            runtime.spawn(async move {
                loop {
                    tokio::select! {
                        () = keep_following(dialer.apart(), voters.clone(), &revision) => {}
                        () = hung_up.notified() => {}
                    }
                }
            });
        }
        Connections { revisions, hung_up, _runtime: runtime }
    }

    /// Each closes its connections and dials anew, with a handshake.
    pub fn reconnect_all(&self) {
        self.hung_up.notify_waiters();
    }

    pub fn await_revision(&self, revision: u64) {
        let has_it = |reached: &Arc<AtomicU64>| reached.load(Ordering::Relaxed) >= revision;
        until_true("every connection to have the write", || self.revisions.iter().all(has_it));
    }
}
