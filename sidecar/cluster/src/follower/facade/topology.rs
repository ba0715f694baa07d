//! The store as this sidecar finds it. It asks all voters side by side, so the answer comes soon whoever is down.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use podtable_model::wire::Nothing;
use podtable_model::{Figures, MemberRole, MemberState, Members, SeenMember, Topology};
use tonic::Code;

use super::Follower;
use crate::member::name_at;

const ANSWER_WAIT: Duration = Duration::from_millis(1_500);

impl Follower {
    pub fn figures(&self) -> Figures {
        self.local.figures()
    }

    pub async fn topology(&self) -> Topology {
        let voters = self.link.voters();
        let mut answers: FuturesUnordered<_> = voters.iter().map(|voter| self.topology_at(voter)).collect();
        let mut members = Vec::new();
        let mut has_leader = false;
        while !has_leader && let Some(answer) = answers.next().await {
            has_leader = answer.has_leader;
            if has_leader {
                members.clear();
            }
            members.extend(answer.members);
        }

        // It knows best of itself, and the leader cannot know of an island.
        let island: Option<Vec<String>> =
            self.absence().map(|cut| cut.members.into_iter().map(|member| member.name).collect());
        let state = if island.is_some() || !has_leader { MemberState::CutOff } else { MemberState::InTouch };
        for name in island.iter().flatten().map(String::as_str).chain([self.name()]) {
            if !members.iter().any(|member| member.summary.name == name) {
                members.push(SeenMember::new(name, MemberRole::Sidecar, state));
            }
        }
        for member in &mut members {
            let is_own = member.summary.name == self.name();
            let is_on_the_island = island.as_ref().is_some_and(|island| island.contains(&member.summary.name));
            if is_own {
                member.figures = Some(self.figures());
            }
            // An island's members are those that it had as it formed. One may since have gone down, or back.
            if is_own || (is_on_the_island && !has_leader && member.state == MemberState::CutOff) {
                member.state = state;
                member.island.clone_from(&island);
            }
        }
        Topology::new(self.name(), has_leader, members)
    }

    async fn topology_at(&self, voter: &str) -> Topology {
        let name = name_at(voter);
        let alone = |state| Topology::new(name, false, vec![SeenMember::new(name, MemberRole::Voter, state)]);
        let mut client = self.local.dialer.client(voter);
        let asking = async {
            match client.topology(Nothing {}).await {
                Ok(answer) => Ok(serde_json::from_slice(&answer.get_ref().json).ok()),
                // The first release answers only if it leads, and has no figures.
                Err(status) if status.code() == Code::Unimplemented => {
                    let answer = client.members(Nothing {}).await?;
                    let roll: Option<Members> = serde_json::from_slice(&answer.get_ref().json).ok();
                    Ok(roll.map(|roll| Topology::new(name, true, roll.members.into_iter().map(Into::into).collect())))
                }
                Err(status) => Err(status),
            }
        };
        match tokio::time::timeout(ANSWER_WAIT, asking).await {
            Ok(Ok(answer)) => answer.unwrap_or_else(|| alone(MemberState::CutOff)),
            Ok(Err(refusal)) if matches!(refusal.code(), Code::FailedPrecondition | Code::Unimplemented) => {
                alone(MemberState::CutOff)
            }
            _ => alone(MemberState::Silent),
        }
    }
}
