//! Replaces the voters' pods that are out of date: one at a time, only while all others can vote, and the leader last.

use anyhow::Result;
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::api::{DeleteParams, ListParams, Preconditions};
use kube::runtime::events::EventType;
use podtable_crds::TableStore;

use crate::context::Context;
use crate::membership::{VoterHealth, VoterState};
use crate::names;

#[derive(Clone, Copy)]
struct Standing {
    is_outdated: bool,
    is_ready: bool,
    state: VoterState,
}

/// By ordinal. `None` stands for a pod that is missing or on its way out.
fn next(pods: &[Option<Standing>]) -> Option<usize> {
    let pods: Vec<Standing> = pods.iter().copied().collect::<Option<_>>()?;
    if pods.iter().all(|pod| pod.is_ready && pod.state.is_healthy()) {
        return (0..pods.len())
            .filter(|at| pods[*at].is_outdated)
            .max_by_key(|at| pods[*at].state != VoterState::Leader);
    }
    // One that does not run takes nothing with it, and the change may be its cure, unless the change is what is broken.
    let is_down = |pod: &Standing| !pod.is_ready && pod.state == VoterState::Unreachable;
    let is_change_sound = !pods.iter().any(|pod| !pod.is_outdated && is_down(pod));
    pods.iter().rposition(|pod| pod.is_outdated && is_down(pod)).filter(|_| is_change_sound)
}

/// Whether any pod is out of date.
pub async fn advance(store: &TableStore, context: &Context, set: &StatefulSet, voters: &[VoterHealth]) -> Result<bool> {
    let status = set.status.as_ref().filter(|status| status.observed_generation == set.metadata.generation);
    let Some(status) = status.filter(|status| status.updated_replicas.unwrap_or(0) < status.replicas) else {
        return Ok(false);
    };
    let api = context.api::<Pod>(store);
    let listed =
        api.list(&ListParams::default().labels(&format!("{}={}", names::VOTER_LABEL, store.name_any()))).await?;
    let pod_of = |voter: &VoterHealth| {
        listed.iter().find(|pod| pod.name_any() == voter.pod && pod.metadata.deletion_timestamp.is_none())
    };
    let standings = voters.iter().map(|voter| {
        let pod = pod_of(voter)?;
        let mut conditions = pod.status.iter().flat_map(|status| status.conditions.iter().flatten());
        Some(Standing {
            is_outdated: pod.labels().get("controller-revision-hash") != status.update_revision.as_ref(),
            is_ready: conditions.any(|condition| condition.type_ == "Ready" && condition.status == "True"),
            state: voter.state,
        })
    });
    if let Some((voter, pod)) =
        next(&standings.collect::<Vec<_>>()).and_then(|at| Some((&voters[at], pod_of(&voters[at])?)))
    {
        let this_very_pod = Preconditions { uid: pod.uid(), resource_version: None };
        api.delete(&voter.pod, &DeleteParams::default().preconditions(this_very_pod)).await?;
        context
            .event(
                store,
                EventType::Normal,
                "VoterReplaced",
                &format!("{} ({:?}) was out of date", voter.pod, voter.state),
            )
            .await;
    }
    Ok(true)
}

#[test]
fn the_leader_goes_last_and_a_broken_change_goes_no_further() {
    let pod = |word: &'static str| {
        use VoterState::*;
        let (age, name) = word.split_once('-')?;
        let states = [Leader, Follower, Behind, Leaderless, Incompatible, Unreachable];
        let state = states.into_iter().find(|state| format!("{state:?}") == name).unwrap();
        Some(Standing { is_outdated: age == "old", is_ready: matches!(state, Leader | Follower | Incompatible), state })
    };
    for (pods, expected) in [
        ("old-Follower old-Follower old-Leader", Some(1)),
        ("old-Follower new-Follower old-Leader", Some(0)),
        ("new-Follower new-Follower old-Leader", Some(2)),
        ("new-Leader new-Follower new-Follower", None),
        ("old-Follower missing old-Leader", None),
        ("old-Follower new-Behind old-Leader", None),
        ("old-Unreachable new-Unreachable old-Leaderless", None),
        ("old-Follower old-Unreachable old-Leader", Some(1)),
        ("old-Unreachable old-Unreachable new-Leaderless", Some(1)),
        ("old-Incompatible old-Incompatible old-Incompatible", None),
    ] {
        assert_eq!(next(&pods.split(' ').map(pod).collect::<Vec<_>>()), expected, "{pods}");
    }
}
