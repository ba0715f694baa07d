//! Finds a sidecar to talk to, for a store on Kubernetes. It takes the first of these that there is:
//!
//! 1. an app pod's that is in touch with the leader, may write and pins no version;
//! 2. one of the command's own, which reaches the voters through forwarded ports;
//! 3. any app pod's that answers, with a warning.

mod forward;
mod members;
pub mod own_sidecar;

use std::time::Duration;

use anyhow::{Context, Result};
use futures::StreamExt;
use k8s_openapi::api::core::v1::Pod;
use kube::api::ListParams;
use kube::{Api, ResourceExt};
use podtable_client::{Client as Sidecar, Method};
use podtable_operator::api_error::explain;
use podtable_operator::is_pod_ready;
use podtable_operator::names::{ACCESS_ANNOTATION, API_PORT, CONTAINER, JOB_LABEL, SCHEMA_ANNOTATION, STORE_LABEL};
use tokio::time::timeout;

pub use self::forward::Forward;
pub use self::members::match_pods;

const ANSWER_WAIT: Duration = Duration::from_secs(4);
/// So many pods are asked, each on another node where there is one.
const CANDIDATES: usize = 4;

pub struct Way {
    pub sidecar: Sidecar,
    /// The port is forwarded for as long as this is kept.
    pub forward: Option<Forward>,
}

impl Way {
    pub fn direct(sidecar: Sidecar) -> Way {
        Way { sidecar, forward: None }
    }

    pub async fn to_pod(api: Api<Pod>, pod: String) -> Option<Way> {
        let forward = Forward::open(api, pod, API_PORT).await.ok()?;
        let sidecar = Sidecar::at_url(&format!("http://{}", forward.address)).ok()?;
        Some(Way { sidecar, forward: Some(forward) })
    }
}

/// Those of the apps, with a sidecar that has started, that are not being deleted.
pub async fn app_pods(pods: &Api<Pod>, store: &str) -> Result<Vec<Pod>> {
    let selector = ListParams::default().labels(&format!("{STORE_LABEL}={store},!{JOB_LABEL}"));
    let mut listed = pods.list(&selector).await.context("cannot list the pods")?.items;
    listed.retain(|pod| {
        let mut containers = pod.status.iter().flat_map(|status| status.init_container_statuses.iter().flatten());
        pod.metadata.deletion_timestamp.is_none()
            && containers.any(|container| container.name == CONTAINER && container.started == Some(true))
    });
    Ok(listed)
}

fn pins(pod: &Pod) -> Option<&str> {
    pod.annotations().get(SCHEMA_ANNOTATION).map(|pins| pins.trim()).filter(|pins| !pins.is_empty())
}

fn is_read_only(pod: &Pod) -> bool {
    pod.annotations().get(ACCESS_ANNOTATION).is_some_and(|access| access == "read")
}

pub async fn is_in_touch(sidecar: &Sidecar) -> bool {
    answers(sidecar, "members").await
}

pub async fn is_running(sidecar: &Sidecar) -> bool {
    answers(sidecar, "status").await
}

async fn answers(sidecar: &Sidecar, route: &str) -> bool {
    matches!(timeout(ANSWER_WAIT, sidecar.request(Method::GET, &[route]).send()).await, Ok(Ok(_)))
}

/// Of some of `candidates`, asked side by side, the first to answer `route`.
async fn first_to_answer<'a>(api: &Api<Pod>, mut candidates: Vec<&'a Pod>, route: &str) -> Option<(&'a Pod, Way)> {
    let mut nodes = std::collections::BTreeSet::new();
    candidates.sort_by_key(|pod| !is_pod_ready(pod));
    candidates.sort_by_cached_key(|pod| !nodes.insert(pod.spec.as_ref().map(|spec| &spec.node_name)));
    let ask = async |pod: &'a Pod| {
        let way = Way::to_pod(api.clone(), pod.name_any()).await?;
        answers(&way.sidecar, route).await.then_some((pod, way))
    };
    let asking = futures::stream::iter(candidates).take(CANDIDATES).map(ask).buffer_unordered(CANDIDATES);
    std::pin::pin!(asking.filter_map(std::future::ready)).next().await
}

pub async fn reach(api: Api<Pod>, store: &str) -> Result<Way> {
    let pods = app_pods(&api, store).await?;
    let those = |is_wanted: fn(&Pod) -> bool| pods.iter().filter(|pod| is_wanted(pod)).collect::<Vec<_>>();
    if let Some((_, way)) =
        first_to_answer(&api, those(|pod| pins(pod).is_none() && !is_read_only(pod)), "members").await
    {
        return Ok(way);
    }
    let failure = match own_sidecar::reach(&api, store).await {
        Ok(sidecar) => return Ok(Way::direct(sidecar)),
        Err(failure) => failure,
    };
    let pinned = those(|pod| pins(pod).is_some() && !is_read_only(pod));
    for (candidates, route) in [(pinned, "members"), (those(is_read_only), "members"), (those(|_| true), "status")] {
        if let Some((pod, way)) = first_to_answer(&api, candidates, route).await {
            let pins = pins(pod).map(|pins| format!(", which speaks {pins}")).unwrap_or_default();
            tracing::warn!("going through the pod {}{pins}: {}", pod.name_any(), explain(&failure));
            return Ok(way);
        }
    }
    Err(failure.context(format!("no app pod of the store {store} answers")))
}
