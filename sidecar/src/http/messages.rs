//! What the routes of queues and topics share with each other, and with transactions.

use std::sync::Arc;

use bytes::Bytes;
use podtable_cluster::Freshness;
use podtable_model::answers::Added;
use podtable_model::wire::{Enqueue, Op, Outcome, QueueOp, Receipt, Write, command, op, queue_op};
use podtable_model::{Code, Error, Result, Table, Topic, limits, parse_json, parse_millis};
use podtable_store::View;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::value::RawValue;
use warp::reply::Response;

use super::call::Call;
use super::{Api, ops, reply};

const STATUS_BYTES: usize = 1_024;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Queued {
    pub body: Box<RawValue>,
    pub delay: Option<String>,
    #[serde(default)]
    pub front: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Published {
    pub body: Box<RawValue>,
    #[serde(default)]
    pub tags: Vec<String>,
}

pub fn millis(what: &str, text: Option<&String>) -> Result<Option<u64>> {
    text.map(|text| parse_millis(what, text)).transpose()
}

pub fn queue_op(table: &Table, kind: queue_op::Kind) -> Op {
    ops::op(table, Bytes::new(), op::Action::Queue(QueueOp { kind: Some(kind) }))
}

pub fn receipt(text: &str, status: Option<&String>) -> Result<Receipt> {
    limits::check("the status", status.map_or(0, String::len), STATUS_BYTES, "bytes")?;
    Ok(Receipt { status: status.cloned(), ..Receipt::parse(text)? })
}

/// Such as `there is no queue "jobs"`.
pub fn named_plainly(error: Error, table: &str) -> Error {
    match (error.code(), table.split_once(':')) {
        (Code::UnknownTable, Some((kind, name))) => Code::UnknownTable.because(format!("there is no {kind} {name:?}")),
        _ => error,
    }
}

impl Queued {
    pub fn op(&self, table: &Table) -> Result<Op> {
        let queue = table.definition().queue().ok_or_else(|| Code::Internal.because("the table is not a queue"))?;
        let body = queue.body(&table.schema, self.body.get())?;
        let delay = millis("\"delay\"", self.delay.as_ref())?.unwrap_or(0);
        Ok(queue_op(table, queue_op::Kind::Add(Enqueue { body, delay, front: self.front })))
    }
}

impl Published {
    pub fn op(&self, table: &Table) -> Result<Op> {
        Ok(ops::op(
            table,
            Bytes::new(),
            op::Action::Publish(Topic::message(&table.schema, &self.tags, self.body.get())?),
        ))
    }
}

impl Api {
    pub(super) async fn built_in(&self, table: &str, freshness: Freshness) -> Result<(Arc<View>, Arc<Table>)> {
        let view = self.follower.view_with(table, freshness).await.map_err(|error| named_plainly(error, table))?;
        let table = view.table(table)?.table.clone();
        Ok((view, table))
    }

    pub(super) async fn commit(&self, ops: Vec<Op>, call: &Call<'_>) -> Result<Outcome> {
        call.refuse_row_options()?;
        self.follower.write(call.command(command::Kind::Write(Write { ops }))?).await
    }

    /// The body is one message, or `{"messages": […]}`, which are added all together and in order.
    pub(super) async fn add_messages<M: DeserializeOwned>(
        &self,
        table: &str,
        op: fn(&M, &Table) -> Result<Op>,
        call: &Call<'_>,
    ) -> Result<Response> {
        #[derive(Deserialize)]
        struct Several<'a> {
            #[serde(borrow)]
            messages: Option<Vec<&'a RawValue>>,
        }
        let (_, table) = self.built_in(table, Freshness::default()).await?;
        let Several { messages: Some(messages) } = parse_json("the request", &call.body)? else {
            let outcome = self.commit(vec![op(&parse_json("the message", &call.body)?, &table)?], call).await?;
            return Ok(reply::with_revision(
                outcome.results.first().and_then(|result| result.json.as_deref()).unwrap_or(b"{}"),
                outcome.revision,
            ));
        };
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct NothingElse {
            #[serde(rename = "messages")]
            _messages: IgnoredAny,
        }
        parse_json::<NothingElse>("the request, whose options belong in each message,", &call.body)?;
        limits::check("the request", messages.len(), limits::MESSAGES, "messages")?;
        let ops = messages.iter().enumerate().map(|(at, json)| {
            parse_json("the message", json.get().as_bytes())
                .and_then(|message| op(&message, &table))
                .map_err(|error| error.at(format_args!("messages[{at}]")))
        });
        let outcome = self.commit(ops.collect::<Result<_>>()?, call).await?;
        let added =
            outcome.results.iter().filter_map(|result| serde_json::from_slice::<Added>(result.json.as_ref()?).ok());
        let ids: Vec<i64> = added.map(|added| added.id).collect();
        Ok(reply::with_revision(serde_json::json!({"ids": ids}).to_string().as_bytes(), outcome.revision))
    }

    /// What a queue or a topic holds.
    pub(super) async fn message_counts(&self, table: &str, freshness: Freshness, call: &Call<'_>) -> Result<Response> {
        self.wait_for(&[table], call).await?;
        let (view, table) = self.built_in(table, freshness).await?;
        let info = self.read_json(view, &table, podtable_model::wire::read::Kind::Info(Default::default())).await?;
        let counts = parse_json::<serde_json::Value>("the answer", &info.json)?["messages"].to_string();
        Ok(reply::with_revision(counts.as_bytes(), info.revision))
    }
}
