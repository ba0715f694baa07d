//! One operation of a transaction, as an app writes it.

use bytes::Bytes;
use podtable_model::wire::{Nothing, Op, op, queue_op};
use podtable_model::{Code, Query, Queue, Result, Table, Topic, even_null, limits, parse_json, parse_ttl};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::messages::{Published, Queued};
use super::ops::KnownFields;
use super::txn::key_of;
use super::{messages, ops};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Operation {
    op: Verb,
    table: Option<String>,
    queue: Option<String>,
    topic: Option<String>,
    #[serde(default, deserialize_with = "even_null")]
    body: Option<Box<RawValue>>,
    delay: Option<String>,
    front: Option<bool>,
    tags: Option<Vec<String>>,
    receipt: Option<String>,
    status: Option<String>,
    key: Option<Box<RawValue>>,
    row: Option<Box<RawValue>>,
    query: Option<Box<RawValue>>,
    ttl: Option<String>,
    set: Option<Box<RawValue>>,
    unset: Option<Box<RawValue>>,
    increment: Option<Box<RawValue>>,
    floor: Option<Box<RawValue>>,
    add: Option<Box<RawValue>>,
    merge: Option<Box<RawValue>>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verb {
    Put,
    Patch,
    Delete,
    Get,
    Query,
    Enqueue,
    Ack,
    Publish,
}

impl Operation {
    /// Also checks that it has no field that is for another kind of operation.
    pub fn table(&self) -> Result<String> {
        let for_rows = [
            &self.key,
            &self.row,
            &self.query,
            &self.set,
            &self.unset,
            &self.increment,
            &self.floor,
            &self.add,
            &self.merge,
        ];
        let for_rows = for_rows.iter().any(|field| field.is_some()) || self.ttl.is_some();
        let for_adding = self.delay.is_some() || self.front.is_some();
        let for_acking = self.receipt.is_some() || self.status.is_some();
        let given = (for_rows, self.body.is_some(), for_adding, self.tags.is_some(), for_acking);
        match (self.op, &self.table, &self.queue, &self.topic, given) {
            (Verb::Enqueue, None, Some(queue), None, (false, true, _, false, false))
            | (Verb::Ack, None, Some(queue), None, (false, false, false, false, true)) => Ok(Queue::table_name(queue)),
            (Verb::Publish, None, None, Some(topic), (false, true, false, _, false)) => Ok(Topic::table_name(topic)),
            (Verb::Enqueue | Verb::Ack | Verb::Publish, ..) => Err(Code::Malformed.because(self.op.usage())),
            (_, Some(table), None, None, (_, false, false, false, false)) => Ok(table.clone()),
            _ => Err(Code::Malformed.because(format!("it needs a \"table\"; {}", self.op.usage()))),
        }
    }

    pub fn op(&self, table: &Table, known: &KnownFields) -> Result<Op> {
        match (self.op, self.body.clone(), &self.receipt) {
            (Verb::Enqueue, Some(body), _) => {
                Queued { body, delay: self.delay.clone(), front: self.front == Some(true) }.op(table)
            }
            (Verb::Publish, Some(body), _) => Published { body, tags: self.tags.clone().unwrap_or_default() }.op(table),
            (Verb::Ack, _, Some(receipt)) => {
                Ok(messages::queue_op(table, queue_op::Kind::Ack(messages::receipt(receipt, self.status.as_ref())?)))
            }
            _ => self.row_op(table, known),
        }
    }

    fn row_op(&self, table: &Table, known: &KnownFields) -> Result<Op> {
        let parts = [
            ("set", &self.set),
            ("unset", &self.unset),
            ("increment", &self.increment),
            ("floor", &self.floor),
            ("add", &self.add),
            ("merge", &self.merge),
        ];
        let changes: Vec<String> =
            parts.iter().filter_map(|(name, json)| Some(format!("\"{name}\":{}", json.as_ref()?))).collect();
        let key = key_of(table, self.key.as_deref())?;
        let row = self.row.as_ref().map(|row| row.get().as_bytes());
        let is_plain = changes.is_empty();
        let has_ttl = self.ttl.is_some();
        let op = match (self.op, &key, row, &self.query) {
            (Verb::Put, key, Some(row), None) if is_plain => ops::put(table, row, key.as_ref(), known)?,
            (Verb::Patch, Some(key), None, None) => {
                ops::patch(table, key, format!("{{{}}}", changes.join(",")).into())?
            }
            (Verb::Delete, Some(key), None, None) if is_plain && !has_ttl => ops::delete(table, key),
            (Verb::Delete, key, Some(row), None) if is_plain && !has_ttl => {
                ops::delete_exact(table, row, key.as_ref())?
            }
            (Verb::Get, Some(key), None, None) if is_plain && !has_ttl => {
                ops::op(table, key.encoded(), op::Action::Get(Nothing {}))
            }
            (Verb::Query, None, None, Some(query)) if is_plain && !has_ttl => {
                limits::check("the query", query.get().len(), limits::QUERY_BYTES, "bytes")?;
                parse_json::<Query>("the query", query.get().as_bytes())?;
                ops::op(table, Bytes::new(), op::Action::Query(query.get().to_owned().into()))
            }
            (verb, ..) => return Err(Code::Malformed.because(verb.usage())),
        };
        Ok(Op { ttl: self.ttl.as_deref().map(parse_ttl).transpose()?, ..op })
    }
}

impl Verb {
    fn usage(self) -> &'static str {
        match self {
            Verb::Put => "a put has a \"row\", and may have a \"key\" and a \"ttl\"",
            Verb::Patch => {
                "a patch has a \"key\", and may have \"set\", \"unset\", \"increment\", \"floor\", \"add\", \"merge\" and \"ttl\""
            }
            Verb::Delete => "a delete has a \"key\" or a \"row\", and nothing else",
            Verb::Get => "a get has a \"key\", and nothing else",
            Verb::Enqueue => "an enqueue has a \"queue\" and a \"body\", and may have \"delay\" and \"front\"",
            Verb::Ack => "an ack has a \"queue\" and a \"receipt\", and may have a \"status\"",
            Verb::Publish => "a publish has a \"topic\" and a \"body\", and may have \"tags\"",
            Verb::Query => "a query has a \"query\", and nothing else",
        }
    }
}
