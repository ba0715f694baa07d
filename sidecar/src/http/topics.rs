//! `/v1/topics/T`. A follower is only an id: it reads on whenever the topic has more.

use std::sync::Arc;
use std::time::Duration;

use podtable_cluster::{Follower, Freshness, Needs};
use podtable_model::answers::{Added, Found, ReplayedMessages};
use podtable_model::wire::{Read, Replay, read};
use podtable_model::{Code, Result, Table, Topic, key, parse_json};
use podtable_store::View;
use warp::reply::Response;

use super::call::Call;
use super::event_stream::Source;
use super::{Api, events, reply};

const FOLLOWED_AT_ONCE: u32 = 256;
const RETRY_PAUSE: Duration = Duration::from_millis(200);

struct Following {
    follower: Arc<Follower>,
    table: String,
    table_id: u64,
    tags: Vec<String>,
    after: i64,
    /// The last revision at which it found nothing more.
    exhausted_at: u64,
}

/// Here `after` is an id, not a revision.
fn freshness(call: &Call<'_>) -> Freshness {
    Freshness { after: 0, ..call.freshness() }
}

impl Api {
    pub(super) async fn describe_topic(&self, topic: &str, call: &Call<'_>) -> Result<Response> {
        self.message_counts(topic, freshness(call), call).await
    }

    /// Catches up if `id` is not here yet, as it may have come from another pod a moment ago.
    async fn topic_with(&self, topic: &str, id: i64, call: &Call<'_>) -> Result<(Arc<View>, Arc<Table>)> {
        let (view, table) = self.built_in(topic, freshness(call)).await?;
        if view.table(topic)?.stats.highest_key < id && self.follower.staleness().is_none() {
            return self.built_in(topic, Freshness { after: 0, linearizable: true }).await;
        }
        Ok((view, table))
    }

    pub(super) async fn replay(&self, topic: &str, call: &Call<'_>) -> Result<Response> {
        let tags = call.parameters.tags.clone();
        let follows = call.parameters.follow;
        Topic::check_tags(&tags)?;
        let after = call.last_event_id()?.or(call.cursor(|id| id.parse().ok())?).or(call.parameters.after);
        let after = after.map(|id| i64::try_from(id).unwrap_or(i64::MAX));
        let (view, table) = self.topic_with(topic, after.unwrap_or(0), call).await?;
        let copy = view.table(topic)?;
        if copy.is_whole() && after > Some(copy.stats.highest_key) {
            let (code, cause) = match self.follower.staleness() {
                Some(_) => (Code::Unavailable, "this pod is out of touch"),
                None => (Code::HistoryGone, "it may have been made anew"),
            };
            return Err(code.because(format!("the topic's last id is {}: {cause}", copy.stats.highest_key)));
        }
        let revision = view.revision();
        let limit = if follows { 0 } else { call.page_limit()? };
        let answer =
            self.read_json(view, &table, read::Kind::Replay(Replay { after, tags: tags.clone(), limit })).await?;
        if !follows {
            return Ok(reply::answer(answer));
        }
        let after = parse_json::<ReplayedMessages>("the answer", &answer.json)?.through;
        let follower = self.follower.clone();
        let following =
            Following { follower, table: table.name.clone(), table_id: table.id, tags, after, exhausted_at: 0 };
        Ok(self.stream(following, self.watchers.admit()?, revision))
    }

    pub(super) async fn look_up(&self, topic: &str, id: i64, call: &Call<'_>) -> Result<Response> {
        let (view, table) = self.topic_with(topic, id, call).await?;
        match self.read_json(view, &table, read::Kind::Get(key::encode_integer(id))).await {
            Ok(answer) => Ok(reply::with_revision(Found::row_in(&answer.json)?, answer.revision)),
            Err(error) if error.code() != Code::RowNotFound => Err(error),
            Err(_) if (1..=self.follower.view().table(topic)?.stats.trimmed_through).contains(&id) => {
                Err(Code::HistoryGone.because(format!("message {id} has been trimmed")))
            }
            Err(_) => Err(Code::NotFound.because(format!("the topic has no message {id}"))),
        }
    }
}

/// A page of a replay, and the id that it goes up to.
fn as_events(json: &[u8]) -> Result<(Vec<u8>, i64)> {
    let page = parse_json::<ReplayedMessages>("the answer", json)?;
    let mut text = Vec::new();
    for message in page.messages.iter().map(|message| message.get().as_bytes()) {
        let id = parse_json::<Added>("a message", message)?.id.cast_unsigned();
        text.extend(events::event("message", Some(id), &[message]));
    }
    Ok((text, page.through))
}

impl Source for Following {
    async fn wait(&self) -> Needs {
        let is_quiet = |copy: &podtable_store::TableCopy| {
            let has_no_more = !copy.is_whole() || copy.stats.highest_key <= self.after;
            copy.table.id == self.table_id && copy.storage().is_some() && has_no_more
        };
        self.follower.until(|view| !view.table(&self.table).is_ok_and(is_quiet)).await;
        let needs_voter = self.follower.holds_no_copy_of(&self.table);
        if needs_voter {
            self.follower.table_changed(&self.table, self.exhausted_at).await;
        }
        Needs { voter: needs_voter, bytes: 0 }
    }

    async fn take(&mut self) -> Result<Vec<u8>> {
        let view = self.follower.view();
        if view.table(&self.table)?.table.id != self.table_id {
            return Err(Code::HistoryGone.because("the topic has been made anew"));
        }
        let replay = Replay { after: Some(self.after), tags: self.tags.clone(), limit: FOLLOWED_AT_ONCE };
        let answer = match self
            .follower
            .read(view, Read { table: self.table.clone(), kind: Some(read::Kind::Replay(replay)), version: 0 })
            .await
        {
            Err(error) if matches!(error.code(), Code::Unavailable | Code::Overloaded) => {
                tokio::time::sleep(RETRY_PAUSE).await;
                return Ok(Vec::new());
            }
            answer => answer?,
        };
        let json = answer.error.map_or(Ok(answer.json), Err)?;
        let is_long = json.len() > super::BRIEF_BYTES;
        let (text, through) = self.follower.environment().blocking_if(is_long, move || as_events(&json)).await?;
        if through == self.after {
            self.exhausted_at = answer.revision;
        }
        self.after = through;
        Ok(text)
    }

    fn resume_point(&mut self) -> Option<u64> {
        self.after.try_into().ok()
    }
}
