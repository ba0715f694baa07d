//! `POST /v1/txn`: checks, and then operations, all or nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use bytes::Bytes;
use podtable_model::wire::{Answer, Command, Nothing, Op, Precondition, Reading, Write, command, op, precondition};
use podtable_model::{Code, Key, Result, Table, limits, parse_json};
use prost::Message;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use warp::reply::Response;

use super::call::Call;
use super::operation::Operation;
use super::ops::KnownFields;
use super::{Api, messages, ops, reply};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Txn<C, O> {
    #[serde(default = "Vec::<C>::new")]
    checks: Vec<C>,
    #[serde(default = "Vec::<O>::new")]
    ops: Vec<O>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Check {
    table: String,
    key: Option<Box<RawValue>>,
    revision: Option<u64>,
    present: Option<bool>,
    /// The token that a query gave as `check`.
    query: Option<String>,
}

impl Api {
    pub(super) async fn txn(&self, mut call: Call<'_>) -> Result<Response> {
        self.require_room_for_answer()?;
        call.refuse_row_options()?;
        let idempotency = call.idempotency();
        // Taken, so that a large body is freed once it has been parsed.
        let body = std::mem::take(&mut call.body);
        let bytes = body.len();
        let txn = parse(&body)?;
        drop(body);
        let mut tables = BTreeMap::new();
        let named = txn.ops.iter().filter_map(|operation| operation.table().ok());
        for name in txn.checks.iter().map(|check| check.table.clone()).chain(named).collect::<BTreeSet<_>>() {
            let table = self.definition(&name, &call).await.map_err(|error| messages::named_plainly(error, &name))?;
            tables.insert(name, table);
        }
        let checks = txn.checks.len();
        let ops = build(&txn, &tables, &call.known_fields())?;
        drop(txn);
        self.require_kept_fields(&ops)?;
        let sent: Vec<Option<Bytes>> = ops.iter().map(Op::sent_row).collect();
        let command = Command { kind: Some(command::Kind::Write(Write { ops })), idempotency: idempotency? };
        let outcome = self.follower.write(command).await?;

        let mut json = Vec::with_capacity(bytes + outcome.encoded_len());
        json.extend(b"{\"results\":[");
        for (at, (result, sent)) in outcome.results.iter().zip(sent).skip(checks).enumerate() {
            json.extend((at > 0).then_some(b','));
            match (result.row.clone().or(sent), &result.json) {
                (Some(row), _) => json.extend([b"{\"row\":", &row[..], b"}"].concat()),
                (None, answer) => json.extend_from_slice(answer.as_deref().unwrap_or(b"{}")),
            }
        }
        json.extend(format!("],\"revision\":{}}}", outcome.revision).as_bytes());
        Ok(reply::answer(Answer { revision: outcome.revision, json: json.into(), ..Answer::default() }))
    }
}

fn parse(body: &[u8]) -> Result<Txn<Check, Operation>> {
    // Counted first, which takes no memory.
    let counted: Txn<IgnoredAny, IgnoredAny> = parse_json("the transaction", body)?;
    limits::check("the transaction", counted.ops.len(), limits::OPERATIONS, "operations")?;
    limits::check("the transaction", counted.checks.len(), limits::OPERATIONS, "checks")?;
    parse_json("the transaction", body)
}

fn build(txn: &Txn<Check, Operation>, tables: &BTreeMap<String, Arc<Table>>, known: &KnownFields) -> Result<Vec<Op>> {
    let checks = txn.checks.iter().enumerate();
    let checks = checks
        .map(|(at, check)| check.op(&tables[&check.table]).map_err(|error| error.at(format_args!("checks[{at}]"))));
    let ops = txn.ops.iter().enumerate();
    let ops = ops.map(|(at, operation)| {
        operation
            .table()
            .and_then(|name| operation.op(&tables[&name], known))
            .map_err(|error| error.at(format_args!("ops[{at}]")))
    });
    // Defaults can make rows much larger than they were sent.
    let mut bytes = 0;
    let weighed = checks.chain(ops).map(|op| {
        bytes += op.as_ref().map_or(0, Op::encoded_len);
        limits::check("the transaction so far", bytes, limits::TRANSACTION_BYTES, "bytes").and(op)
    });
    weighed.collect()
}

pub fn key_of(table: &Table, json: Option<&RawValue>) -> Result<Option<Key>> {
    json.map(|json| table.schema.key_from_json(json.get())).transpose()
}

impl Check {
    fn op(&self, table: &Table) -> Result<Op> {
        let (key, kind) = match (key_of(table, self.key.as_deref())?, self.revision, self.present, &self.query) {
            (Some(key), Some(revision), None, None) => (key, precondition::Kind::Revision(revision)),
            (Some(key), None, Some(false), None) => (key, precondition::Kind::Revision(0)),
            (Some(key), None, Some(true), None) => (key, precondition::Kind::Present(Nothing {})),
            (None, None, None, Some(token)) => {
                let reading =
                    BASE64_URL_SAFE_NO_PAD.decode(token).ok().and_then(|bytes| Reading::decode(bytes.as_slice()).ok());
                let reading = reading
                    .ok_or_else(|| Code::Malformed.because("\"query\" is not the \"check\" of a query's answer"))?;
                return Ok(ops::op(table, Bytes::new(), op::Action::CheckReading(reading)));
            }
            _ => {
                return Err(Code::Malformed
                    .because("a check has a \"key\" with a \"revision\" or \"present\", or else a \"query\""));
            }
        };
        let precondition = Some(Precondition { kind: Some(kind) });
        Ok(Op { precondition, ..ops::op(table, key.encoded(), op::Action::Check(Nothing {})) })
    }
}
