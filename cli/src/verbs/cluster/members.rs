//! The leader cannot tell a pod that was killed from one that is cut off, and forgets both in time. Kubernetes knows.

use std::collections::BTreeSet;

use podtable_model::{MemberRole, MemberSummary};

use super::own_sidecar;

/// Drops the sidecars that are gone and those of commands, but for `kept`, and adds the pods that nobody has heard.
pub fn match_pods<M: From<MemberSummary>>(
    members: &mut Vec<M>,
    summary_of: fn(&M) -> &MemberSummary,
    pods: &BTreeSet<String>,
    kept: Option<&str>,
) {
    members.retain(|member| {
        let MemberSummary { name, role, lag, .. } = summary_of(member);
        let is_passing = lag.is_none() || name.starts_with(own_sidecar::NAME);
        *role != MemberRole::Sidecar || pods.contains(name) || !is_passing || Some(name.as_str()) == kept
    });
    let heard: BTreeSet<String> = members.iter().map(|member| summary_of(member).name.clone()).collect();
    for name in pods.difference(&heard) {
        members.push(
            MemberSummary { name: name.clone(), role: MemberRole::Sidecar, lag: None, silent_seconds: None }.into(),
        );
    }
}
