//! Elects one replica through a Lease. Every write to it is a compare-and-swap, and no two clocks are ever compared.

use std::pin::pin;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, Client, ResourceExt};
use tokio_util::sync::CancellationToken;

use crate::options::Options;

/// A Lease that has not changed for this long is free.
const LEASE: Duration = Duration::from_secs(15);
/// The holder stops well before anyone else may start.
const RENEW_WITHIN: Duration = Duration::from_secs(10);
const TRY_INTERVAL: Duration = Duration::from_secs(2);

struct Candidate<'a> {
    leases: Api<Lease>,
    options: &'a Options,
    /// The Lease's latest version, and when it was first seen.
    seen: Option<(Option<String>, Instant)>,
}

/// Runs `work` once the Lease is won. Losing it is an error, so that the process starts afresh.
pub async fn while_leading(
    client: Client,
    options: &Options,
    stop: &CancellationToken,
    work: impl Future<Output = ()>,
) -> Result<()> {
    let mut candidate = Candidate { leases: Api::namespaced(client, &options.namespace), options, seen: None };
    let Some(won) = stop.run_until_cancelled(candidate.until_held()).await else { return Ok(()) };
    tracing::info!("this replica now leads");
    {
        let renewing = pin!(candidate.renew_from(won));
        tokio::select! {
            () = renewing => bail!("the Lease could not be renewed in time"),
            () = work => bail!("the controllers have stopped"),
            () = stop.cancelled() => {}
        }
    }
    tokio::time::timeout(TRY_INTERVAL, candidate.release()).await?
}

impl Candidate<'_> {
    /// Returns when the successful try began.
    async fn until_held(&mut self) -> Instant {
        loop {
            let began = Instant::now();
            match tokio::time::timeout(RENEW_WITHIN / 2, self.try_to_hold()).await {
                Ok(Ok(true)) => return began,
                Ok(Ok(false)) => {}
                Ok(Err(error)) => tracing::warn!(%error, "cannot take the Lease"),
                Err(_) => tracing::warn!("the API server does not answer about the Lease"),
            }
            tokio::time::sleep(TRY_INTERVAL).await;
        }
    }

    async fn renew_from(&mut self, mut renewed: Instant) {
        loop {
            tokio::time::sleep(TRY_INTERVAL).await;
            match tokio::time::timeout_at((renewed + RENEW_WITHIN).into(), self.until_held()).await {
                Ok(at) => renewed = at,
                Err(_) => return,
            }
        }
    }

    async fn try_to_hold(&mut self) -> kube::Result<bool> {
        let name = &self.options.name;
        let now = Some(MicroTime(jiff::Timestamp::now()));
        let ours = LeaseSpec {
            holder_identity: Some(self.options.pod_name.clone()),
            lease_duration_seconds: Some(LEASE.as_secs() as i32),
            renew_time: now,
            ..LeaseSpec::default()
        };
        let Some(lease) = self.leases.get_opt(name).await? else {
            let metadata = ObjectMeta { name: Some(name.clone()), ..ObjectMeta::default() };
            return self
                .leases
                .create(&PostParams::default(), &Lease { metadata, spec: Some(ours) })
                .await
                .map(|_| true);
        };
        self.seen.take_if(|(version, _)| *version != lease.resource_version());
        let (_, unchanged_since) = self.seen.get_or_insert_with(|| (lease.resource_version(), Instant::now()));
        if holder(&lease).is_some_and(|holder| holder != self.options.pod_name) && unchanged_since.elapsed() < LEASE {
            return Ok(false);
        }
        self.leases.replace(name, &PostParams::default(), &Lease { spec: Some(ours), ..lease }).await.map(|_| true)
    }

    /// Lets the other replica take over at once.
    async fn release(&self) -> Result<()> {
        let lease = self.leases.get(&self.options.name).await?;
        if holder(&lease) == Some(&self.options.pod_name) {
            let free = Lease { spec: Some(LeaseSpec::default()), ..lease };
            self.leases.replace(&self.options.name, &PostParams::default(), &free).await?;
        }
        Ok(())
    }
}

fn holder(lease: &Lease) -> Option<&str> {
    lease.spec.as_ref()?.holder_identity.as_deref().filter(|holder| !holder.is_empty())
}
