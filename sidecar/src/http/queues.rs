//! `/v1/queues/Q`. Reads come from the local copy; all else is a write.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use podtable_cluster::Freshness;
use podtable_environment::Instant;
use podtable_model::answers::{Moved, OpAnswer};
use podtable_model::wire::queue_op::Kind;
use podtable_model::wire::{MessageChoice, Outcome, Receipt, Take, Write, command, read};
use podtable_model::{Code, Error, MessageState, Queue, Result, limits, parse_json};
use podtable_store::View;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::sync::Notify;
use warp::reply::Response;

use super::call::{Call, End, LONGEST_WAIT};
use super::messages::{self, millis, queue_op};
use super::{Api, reply};

/// By queue, how many messages this pod's takes are asking the leader for. So a new message wakes one of them, not all.
#[derive(Default)]
pub struct Takers {
    asking: Mutex<BTreeMap<String, u64>>,
    answered: Notify,
}

struct Asking<'a>(&'a Takers, &'a str, u64);

impl Takers {
    fn ask<'a>(&'a self, queue: &'a str, most: u64, waiting: u64) -> Option<Asking<'a>> {
        let mut asking = self.asking.lock();
        let already = asking.get(queue).copied().unwrap_or(0);
        (already < waiting).then(|| asking.insert(queue.to_owned(), already + most)).map(|_| Asking(self, queue, most))
    }
}

impl Drop for Asking<'_> {
    fn drop(&mut self) {
        let mut asking = self.0.asking.lock();
        let left = asking.remove(self.1).unwrap_or(0).saturating_sub(self.2);
        asking.extend((left > 0).then(|| (self.1.to_owned(), left)));
        self.0.answered.notify_waiters();
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Taking {
    max: Option<u32>,
    wait: Option<String>,
    visibility_timeout: Option<String>,
    from: End,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Receipts {
    receipt: Option<String>,
    receipts: Option<Vec<String>>,
    status: Option<String>,
    delay: Option<String>,
    visibility_timeout: Option<String>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Choice {
    id: Option<i64>,
    state: Option<String>,
}

#[derive(Clone, Copy)]
pub enum ReceiptUse {
    Ack,
    Reject,
    Extend,
}

fn wrong_choice() -> Error {
    Code::Malformed.because("a redrive may have an \"id\", and a purge a \"state\"")
}

fn visibility(text: Option<&String>) -> Result<Option<u64>> {
    match millis("\"visibilityTimeout\"", text)? {
        Some(0) => Err(Code::Malformed.because("\"visibilityTimeout\" must be at least 1ms")),
        timeout => Ok(timeout),
    }
}

/// A pod without a whole copy cannot say, so the leader is asked.
fn waiting(view: &View, queue: &str) -> u64 {
    view.table(queue).ok().filter(|copy| copy.is_whole()).map_or(1, |copy| copy.stats.queue.unwrap_or_default().waiting)
}

impl Api {
    pub(super) async fn delete_message(&self, queue: &str, id: i64, call: &Call<'_>) -> Result<Response> {
        self.move_messages(queue, Kind::Delete(id), call).await
    }

    pub(super) async fn redrive(&self, queue: &str, call: &Call<'_>) -> Result<Response> {
        let Choice { id, state: None } = parse_json("the request", &call.json_body())? else {
            return Err(wrong_choice());
        };
        self.move_messages(queue, Kind::Redrive(MessageChoice { id }), call).await
    }

    pub(super) async fn purge(&self, queue: &str, call: &Call<'_>) -> Result<Response> {
        let Choice { id: None, state } = parse_json("the request", &call.json_body())? else {
            return Err(wrong_choice());
        };
        if let Some(state) = state {
            MessageState::named(&state)?;
            return self.move_messages(queue, Kind::Purge(state), call).await;
        }
        self.built_in(queue, Freshness::default()).await?;
        let outcome = self.follower.write(call.command(command::Kind::ClearTable(queue.to_owned()))?).await?;
        Ok(reply::written(None, outcome.revision))
    }

    async fn query_messages(
        &self,
        queue: &str,
        mut query: Value,
        call: &Call<'_>,
    ) -> Result<podtable_model::wire::Answer> {
        let (view, table) = self.built_in(queue, call.freshness()).await?;
        query["select"] = json!(Queue::SHOWN);
        self.read_json(view, &table, read::Kind::Query(query.to_string().into())).await
    }

    pub(super) async fn list_messages(&self, queue: &str, limit: u32, call: &Call<'_>) -> Result<Response> {
        let state = call.parameters.state.as_deref().map_or(Ok(MessageState::Waiting), MessageState::named)?;
        let reverse = call.parameters.from == End::Back;
        let cursor = call.cursor(|cursor| Some(cursor.to_owned()))?;
        let query = json!({"index": Queue::INDEX, "match": {"state": state}, "reverse": reverse, "limit": limit, "cursor": cursor});
        let mut answer = self.query_messages(queue, query, call).await?;
        answer.json = [b"{\"messages\"", answer.json.strip_prefix(b"{\"rows\"").unwrap_or_default()].concat().into();
        Ok(reply::answer(answer))
    }

    pub(super) async fn get_message(&self, queue: &str, id: i64, call: &Call<'_>) -> Result<Response> {
        #[derive(Deserialize)]
        struct Page {
            rows: Vec<Box<RawValue>>,
        }
        let answer = self.query_messages(queue, json!({"match": {"id": id}}), call).await?;
        let message = parse_json::<Page>("the answer", &answer.json)?.rows.pop();
        let message = message.ok_or_else(|| Code::NotFound.because(format!("the queue has no message {id}")))?;
        Ok(reply::with_revision(message.get().as_bytes(), answer.revision))
    }

    pub(super) async fn take(&self, queue: &str, call: &Call<'_>) -> Result<Response> {
        let taking: Taking = parse_json("the request", &call.json_body())?;
        let take = Take {
            most: taking.max.unwrap_or(1),
            visibility: visibility(taking.visibility_timeout.as_ref())?,
            back: taking.from == End::Back,
        };
        limits::check("the take", take.most as usize, limits::MESSAGES, "messages")?;
        if take.most == 0 {
            return Err(Code::Malformed.because("\"max\" must be at least 1"));
        }
        let wait = Duration::from_millis(millis("\"wait\"", taking.wait.as_ref())?.unwrap_or(0)).min(LONGEST_WAIT);
        let (_, table) = self.built_in(queue, Freshness::default()).await?;
        let deadline = Instant::now() + wait;
        // The first try goes to the leader in any case: another pod's message may not have got here yet.
        let mut turn = self.takers.ask(queue, take.most.into(), u64::MAX);
        while turn.is_some() {
            let tried_at = self.follower.view().revision();
            match self.commit(vec![queue_op(&table, Kind::Take(take))], call).await {
                Err(error) if error.code() == Code::QueueEmpty => drop(turn.take()),
                taken => {
                    return taken.map(|taken| {
                        reply::with_revision(taken.results[0].json.as_deref().unwrap_or(b"{}"), taken.revision)
                    });
                }
            }
            let next = tokio::time::timeout_at(deadline, self.turn_to_take(queue, take.most.into(), tried_at));
            turn = self.stop.run_until_cancelled(next).await.and_then(Result::ok).filter(|_| Instant::now() < deadline);
        }
        Ok(reply::with_revision(b"{\"messages\":[]}", self.follower.view().revision()))
    }

    async fn turn_to_take<'a>(&'a self, queue: &'a str, most: u64, tried_at: u64) -> Asking<'a> {
        self.follower.tables_arrived(&[queue]).await;
        if self.follower.holds_no_copy_of(queue) {
            self.follower.table_changed(queue, tried_at).await;
        }
        loop {
            let answered = self.takers.answered.notified();
            let seen = waiting(&self.follower.view(), queue);
            if let Some(asking) = self.takers.ask(queue, most, seen) {
                return asking;
            }
            tokio::select! {
                () = self.follower.until(|view| waiting(view, queue) != seen) => {}
                () = answered, if seen > 0 => {}
            }
        }
    }

    pub(super) async fn use_receipts(&self, queue: &str, verb: ReceiptUse, call: &Call<'_>) -> Result<Response> {
        let Receipts { receipt, receipts, status, delay, visibility_timeout } = parse_json("the request", &call.body)?;
        let (kind, time): (fn(Receipt) -> Kind, _) = match (verb, &status, &delay, &visibility_timeout) {
            (ReceiptUse::Ack, _, None, None) => (Kind::Ack, None),
            (ReceiptUse::Reject, None, _, None) => (Kind::Reject, millis("\"delay\"", delay.as_ref())?),
            (ReceiptUse::Extend, None, None, _) => (Kind::Extend, visibility(visibility_timeout.as_ref())?),
            _ => {
                return Err(Code::Malformed.because(
                    "an ack may have a \"status\", a reject a \"delay\", and an extend a \"visibilityTimeout\"",
                ));
            }
        };
        let (texts, lenient) = match (receipt, receipts) {
            (Some(one), None) => (vec![one], false),
            (None, Some(several)) => (several, true),
            _ => return Err(Code::Malformed.because("give either \"receipt\" or \"receipts\"")),
        };
        limits::check("the request", texts.len(), limits::MESSAGES, "receipts")?;
        let (_, table) = self.built_in(queue, Freshness::default()).await?;
        let op = |text: &String| {
            Ok(queue_op(&table, kind(Receipt { lenient, time, ..messages::receipt(text, status.as_ref())? })))
        };
        let outcome = self.commit(texts.iter().map(op).collect::<Result<_>>()?, call).await?;
        let stale = texts
            .iter()
            .zip(&outcome.results)
            .filter(|(_, result)| result.json.as_deref().is_some_and(OpAnswer::is_stale_receipt))
            .map(|(text, _)| text);
        let answer = if lenient { json!({"stale": stale.collect::<Vec<_>>()}) } else { json!({}) };
        Ok(reply::with_revision(answer.to_string().as_bytes(), outcome.revision))
    }

    /// Unless it names one message, it goes on in steps until it has moved as many as there were at the first.
    async fn move_messages(&self, queue: &str, kind: Kind, call: &Call<'_>) -> Result<Response> {
        let all = matches!(kind, Kind::Purge(_) | Kind::Redrive(MessageChoice { id: None }));
        let moved_by = |outcome: &Outcome| {
            let json = outcome.results.first().and_then(|result| result.json.as_ref());
            json.and_then(|json| serde_json::from_slice(json).ok()).unwrap_or(Moved { count: 0, of: None })
        };
        let (_, table) = self.built_in(queue, Freshness::default()).await?;
        let mut outcome = self.commit(vec![queue_op(&table, kind.clone())], call).await?;
        let mut last = moved_by(&outcome);
        let mut moved = last.count;
        let goal = if all { last.of.unwrap_or(0) } else { 0 };
        while moved < goal && last.count > 0 {
            let mut step = call.command(command::Kind::Write(Write { ops: vec![queue_op(&table, kind.clone())] }))?;
            if let Some(idempotency) = &mut step.idempotency {
                // No header has a zero byte, so this is no other request's key.
                idempotency.key = [&idempotency.key[..], &[0], &moved.to_be_bytes()].concat().into();
            }
            outcome = self.follower.write(step).await?;
            last = moved_by(&outcome);
            moved += last.count;
        }
        Ok(reply::with_revision(json!({"count": moved}).to_string().as_bytes(), outcome.revision))
    }
}
