//! The store's members as the console's sidecar finds them, and what the command can learn besides.
//!
//! To the leader, a pod that is cut off is as silent as one that is down. The command has its own way to each pod, through the API
//! server or `dev`'s folder, so it asks the silent ones themselves.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use futures::future::join_all;
use podtable_client::{Client, Method};
use podtable_model::{MemberRole, MemberState, Members, SeenMember, Topology};
use serde::Deserialize;
use tokio::time::timeout;
use warp::Reply;
use warp::reply::Response;

use super::Console;
use super::request::Problem;
use crate::verbs::cluster;

/// Longer than a sidecar waits for the voters.
const ANSWER_WAIT: Duration = Duration::from_millis(2_300);
const MOST_ASKED: usize = 8;

/// The sidecars that were not in touch in the last answer. They are asked while the next is awaited.
#[derive(Default)]
pub struct Absent(Mutex<Vec<String>>);

async fn topology(sidecar: &Client) -> podtable_client::Result<Topology> {
    match sidecar.request(Method::GET, &["topology"]).call().await {
        Err(error) if error.code() == Some("unknown_route") => topology_of_the_first_release(sidecar).await,
        answer => answer,
    }
}

/// Without a leader, it knows of no voter.
async fn topology_of_the_first_release(sidecar: &Client) -> podtable_client::Result<Topology> {
    #[derive(Deserialize)]
    struct Status {
        member: String,
        island: Option<Vec<String>>,
    }
    let Status { member, island } = sidecar.request(Method::GET, &["status"]).call().await?;
    if island.is_none() {
        let Members { members, .. } = sidecar.request(Method::GET, &["members"]).call().await?;
        return Ok(Topology::new(&member, true, members.into_iter().map(Into::into).collect()));
    }
    let own = SeenMember { island, ..SeenMember::new(&member, MemberRole::Sidecar, MemberState::CutOff) };
    Ok(Topology::new(&member, false, vec![own]))
}

impl Console {
    pub(super) async fn members(&self) -> Result<Response, Problem> {
        let absent = self.absent.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let sidecar = self.sidecar();
        let (found, pods, own_words) = tokio::join!(
            timeout(ANSWER_WAIT, topology(&sidecar)),
            timeout(ANSWER_WAIT, self.target.sidecar_names()),
            join_all(absent.iter().map(|name| timeout(ANSWER_WAIT, self.own_word(name)))),
        );
        let mut found = found.map_err(|_| Problem::unavailable("the sidecar does not answer"))??;
        if let Ok(Some(pods)) = pods {
            let own = found.through.clone();
            cluster::match_pods(&mut found.members, |member| &member.summary, &pods, Some(&own));
        }
        let is_absent = |member: &&mut SeenMember| {
            member.summary.role == MemberRole::Sidecar
                && member.state != MemberState::InTouch
                && member.figures.is_none()
        };
        let mut own_words: Vec<SeenMember> = own_words.into_iter().flatten().flatten().collect();
        let mut absent = Vec::new();
        for member in found.members.iter_mut().filter(is_absent).take(MOST_ASKED) {
            absent.push(member.summary.name.clone());
            if let Some(own) = own_words.extract_if(.., |own| own.summary.name == member.summary.name).next() {
                member.state = own.state;
                member.island = own.island;
                member.figures = own.figures;
            }
        }
        *self.absent.0.lock().unwrap_or_else(PoisonError::into_inner) = absent;
        Ok(warp::reply::json(&found).into_response())
    }

    /// What a sidecar says of itself, if that is that it is cut off.
    async fn own_word(&self, name: &str) -> Option<SeenMember> {
        let way = self.target.way_to(name).await?;
        let found = topology(&way.sidecar.clone().retry_for(Duration::ZERO)).await.ok()?;
        found.members.into_iter().find(|member| member.summary.name == name && member.state == MemberState::CutOff)
    }
}
