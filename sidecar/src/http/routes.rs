//! Every route, declared once: for the router, for the metrics and traces, and for `/openapi.json`.
//!
//! A route takes three lines:
//!
//! 1. its method, its path, the [`Operation`] that it is counted as, and a summary;
//! 2. its parameters and the shapes of its body and its answer, as `openapi/shapes.rs` spells them;
//! 3. what the path's `{names}` have matched, and the call that answers.

use futures::future::BoxFuture;
use http::Method;
use podtable_model::wire::command;
use podtable_model::{Code, Queue, Result, Topic};
use warp::reply::Response;

use super::Api;
use super::call::{Call, number};
use super::messages::{Published, Queued};
use super::queues::ReceiptUse;
use crate::telemetry::Operation;

type Handler = for<'a> fn(&'a Api, &'a [&'a str], Call<'a>) -> BoxFuture<'a, Result<Response>>;

pub struct Route {
    pub method: Method,
    pub path: &'static str,
    pub operation: Operation,
    pub summary: &'static str,
    pub parameters: &'static str,
    pub body: &'static str,
    pub answer: &'static str,
    pub handler: Handler,
}

macro_rules! routes {
    ($api:ident, $call:ident: $(
        $method:ident $path:literal $operation:ident $summary:literal
        ($parameters:literal, $body:literal) -> $answer:literal
        $matched:pat => $handler:expr;
    )*) => {
        &[$(Route {
            method: Method::$method,
            path: $path,
            operation: Operation::$operation,
            summary: $summary,
            parameters: $parameters,
            body: $body,
            answer: $answer,
            handler: |$api, matched, #[allow(unused_variables)] $call| Box::pin(async move {
                let $matched = matched else { return Err(Code::Internal.because("a handler does not fit its path")) };
                $handler.await
            }),
        }),*]
    };
}

pub static ROUTES: &[Route] = routes! { api, call:
    GET "/v1/tables" Other "List the tables"
        ("names wait READ", "") -> "tables:[Copy] revision:integer"
        [] => api.list_tables(&call);
    GET "/v1/tables/{table}" Other "Describe a table"
        ("wait READ", "") -> "Table"
        [table] => api.table_info(table, &call);
    GET "/v1/tables/{table}/rows/{key}" Get "Read a row, whose key has one segment for each field"
        ("READ", "") -> "Found"
        [table, key @ ..] => api.get_row(table, key, &call);
    PUT "/v1/tables/{table}/rows/{key}" Write "Write a row"
        ("ROW", "object") -> "Written"
        [table, key @ ..] => api.put_row(table, key, &call);
    PATCH "/v1/tables/{table}/rows/{key}" Write "Change a row"
        ("ROW", "Patch") -> "Written"
        [table, key @ ..] => api.patch_row(table, key, &call);
    DELETE "/v1/tables/{table}/rows/{key}" Write "Delete a row, or with a body only that exact one"
        ("ROW", "object") -> "Done"
        [table, key @ ..] => api.delete_row(table, key, &call);
    POST "/v1/tables/{table}/rows" Write "Write a row that has its key, or is to get one"
        ("key ROW", "object") -> "Written"
        [table] => api.post_row(table, &call);
    GET "/v1/tables/{table}/rows" Get "Read a row by its key as JSON"
        ("key READ", "") -> "Found"
        [table] => api.get_row(table, &[], &call);
    PUT "/v1/tables/{table}/rows" Write "Write a row by its key as JSON"
        ("key ROW", "object") -> "Written"
        [table] => api.put_row(table, &[], &call);
    PATCH "/v1/tables/{table}/rows" Write "Change a row by its key as JSON"
        ("key ROW", "Patch") -> "Written"
        [table] => api.patch_row(table, &[], &call);
    DELETE "/v1/tables/{table}/rows" Write "Delete a row by its key as JSON"
        ("key ROW", "object") -> "Done"
        [table] => api.delete_row(table, &[], &call);
    POST "/v1/tables/{table}/get" Get "Read several keys at one revision"
        ("READ", "ManyKeys") -> "results:[Result] revision:integer"
        [table] => api.get_many(table, &call);
    POST "/v1/tables/{table}/map" Other "Find the file in which the table can be read as shared memory"
        ("", "") -> "path:string|null reason?:string id?:string format?:integer key?:[string] askOnMiss?:boolean"
        [table] => api.map_table(table);
    POST "/v1/tables/{table}/query" Query "Find or total rows"
        ("READ", "Query") -> "Page"
        [table] => api.query(table, &call);
    POST "/v1/tables/{table}/clear" Write "Delete every row"
        ("WRITE", "") -> "Done"
        [table] => api.clear(table, &call);
    POST "/v1/tables/{table}/estimate" Estimate "Ask a sketch"
        ("READ", "Estimation") -> "object"
        [table] => api.estimate(table, &call);
    POST "/v1/tables/{table}/dry-run" Other "Try rows against another spec"
        ("cursor READ", "Schema") -> "DryRun"
        [table] => api.dry_run(table, &call);
    GET "/v1/tables/{table}/watch" Watch "Follow changes"
        ("initial mirror tentative match where Last-Event-ID READ", "") -> "text/event-stream"
        [table] => api.watch(table, &call);
    POST "/v1/tables/{table}/sync" Other "Have this pod's mirrors report"
        ("", "") -> "mark:integer"
        [table] => api.sync(table, &call);
    GET "/v1/tables/{table}/conflicts" Other "List the writes that lost"
        ("limit cursor READ", "") -> "conflicts:[Conflict] cursor?:string|null"
        [table] => api.list_conflicts(table, &call);
    DELETE "/v1/tables/{table}/conflicts/{id}" Other "Forget a conflict"
        ("WRITE", "") -> "Done"
        [table, id] => api.end_conflict(table, id, command::Kind::Dismiss, &call);
    POST "/v1/tables/{table}/conflicts/{id}/restore" Other "Write what a conflict lost"
        ("WRITE", "") -> "row?:object revision:integer"
        [table, id] => api.end_conflict(table, id, command::Kind::Restore, &call);
    POST "/v1/txn" Transaction "Check and write, all or nothing"
        ("Podtable-Schema-Version Podtable-Fields WRITE", "Txn") -> "results:[object] revision:integer"
        [] => api.txn(call);
    POST "/v1/flush" Other "Wait until this pod's outbox is settled"
        ("wait", "") -> "Done"
        [] => api.flush(&call);
    GET "/v1/splits" Other "List the splits"
        ("READ", "") -> "splits:[SplitReport]"
        [] => api.list_splits(&call);
    GET "/v1/splits/{split}/tables/{table}/plan" Other "Show what a policy would do"
        ("policy", "") -> "object"
        [split, table] => api.plan(split, table, &call);
    POST "/v1/splits/{split}/tables/{table}/decision" Other "Settle a split"
        ("WRITE", "policy:string") -> "Done"
        [split, table] => api.decide(split, table, &call);
    GET "/v1/queues/{queue}" Browse "Count messages"
        ("wait READ", "") -> "Depth"
        [queue] => api.message_counts(&Queue::table_name(queue), call.freshness(), &call);
    POST "/v1/queues/{queue}/messages" Message "Add messages"
        ("WRITE", "Queued|ManyQueued") -> "Added"
        [queue] => api.add_messages(&Queue::table_name(queue), Queued::op, &call);
    GET "/v1/queues/{queue}/messages" Browse "List messages"
        ("state from limit cursor READ", "") -> "Messages"
        [queue] => api.list_messages(&Queue::table_name(queue), call.page_limit()?, &call);
    GET "/v1/queues/{queue}/peek" Browse "Look at the next message"
        ("state from READ", "") -> "Messages"
        [queue] => api.list_messages(&Queue::table_name(queue), 1, &call);
    GET "/v1/queues/{queue}/messages/{id}" Browse "Look at a message"
        ("READ", "") -> "Message"
        [queue, id] => api.get_message(&Queue::table_name(queue), number(id)?, &call);
    DELETE "/v1/queues/{queue}/messages/{id}" Message "Delete a message"
        ("WRITE", "") -> "Counted"
        [queue, id] => api.delete_message(&Queue::table_name(queue), number(id)?, &call);
    POST "/v1/queues/{queue}/take" Take "Take messages"
        ("WRITE", "Taking") -> "messages:[Delivery] revision:integer"
        [queue] => api.take(&Queue::table_name(queue), &call);
    POST "/v1/queues/{queue}/ack" Message "Acknowledge messages"
        ("WRITE", "Receipts") -> "Settled"
        [queue] => api.use_receipts(&Queue::table_name(queue), ReceiptUse::Ack, &call);
    POST "/v1/queues/{queue}/reject" Message "Give messages back"
        ("WRITE", "Receipts") -> "Settled"
        [queue] => api.use_receipts(&Queue::table_name(queue), ReceiptUse::Reject, &call);
    POST "/v1/queues/{queue}/extend" Message "Keep messages longer"
        ("WRITE", "Receipts") -> "Settled"
        [queue] => api.use_receipts(&Queue::table_name(queue), ReceiptUse::Extend, &call);
    POST "/v1/queues/{queue}/redrive" Message "Revive dead messages"
        ("WRITE", "Choice") -> "Counted"
        [queue] => api.redrive(&Queue::table_name(queue), &call);
    POST "/v1/queues/{queue}/purge" Message "Delete messages"
        ("WRITE", "Choice") -> "Counted"
        [queue] => api.purge(&Queue::table_name(queue), &call);
    GET "/v1/topics/{topic}" Browse "Describe a topic"
        ("wait consistency", "") -> "kept:integer bytes:integer lastId:integer trimmedThrough:integer"
        [topic] => api.describe_topic(&Topic::table_name(topic), &call);
    POST "/v1/topics/{topic}/messages" Message "Publish messages"
        ("WRITE", "Published|ManyPublished") -> "Added"
        [topic] => api.add_messages(&Topic::table_name(topic), Published::op, &call);
    GET "/v1/topics/{topic}/messages" Browse "Replay messages, or with follow get events"
        ("after tag limit cursor follow consistency", "") -> "Messages"
        [topic] => api.replay(&Topic::table_name(topic), &call);
    GET "/v1/topics/{topic}/messages/{id}" Browse "Read a message"
        ("consistency", "") -> "Message"
        [topic, id] => api.look_up(&Topic::table_name(topic), number(id)?, &call);
    POST "/v1/events/{event}" Event "Run an event's plugins"
        ("READ", "data?:any private?:any return?:string") -> "data:any halted:boolean"
        [event] => api.raise(event, &call);
    POST "/v1/events/{event}/{action}" Other "Start, stop or restart an event's plugins"
        ("WRITE", "") -> "Done"
        [event, action] => api.switch_plugins(event, None, action, &call);
    GET "/v1/events/{event}/plugins" Other "List an event's plugins"
        ("READ", "") -> "plugins:[Registered]"
        [event] => api.list_plugins(Some(event), None, &call);
    DELETE "/v1/events/{event}/plugins" Other "Unregister an event's plugins"
        ("WRITE", "") -> "Done"
        [event] => api.unregister_plugins(event, None, &call);
    GET "/v1/events/{event}/plugins/{plugin}" Other "Describe a plugin"
        ("READ", "") -> "Registered"
        [event, plugin] => api.list_plugins(Some(event), Some(plugin), &call);
    PUT "/v1/events/{event}/plugins/{plugin}" Other "Register a plugin"
        ("WRITE", "Plugin") -> "Done"
        [event, plugin] => api.register_plugin(event, plugin, &call);
    DELETE "/v1/events/{event}/plugins/{plugin}" Other "Unregister a plugin"
        ("WRITE", "") -> "Done"
        [event, plugin] => api.unregister_plugins(event, Some(plugin), &call);
    POST "/v1/events/{event}/plugins/{plugin}/{action}" Other "Start, stop or restart a plugin"
        ("WRITE", "") -> "Done"
        [event, plugin, action] => api.switch_plugins(event, Some(plugin), action, &call);
    GET "/v1/plugins" Other "Find plugins"
        ("event name extension READ", "") -> "plugins:[Registered]"
        [] => api.list_plugins(None, None, &call);
    GET "/v1/backup" Other "Stream a backup"
        ("", "") -> "application/octet-stream"
        [] => api.backup();
    POST "/v1/restore" Other "Take one step of podtable restore"
        ("WRITE", "application/octet-stream") -> "Done"
        [] => api.restore(&call);
    GET "/v1/status" Other "Describe this sidecar"
        ("", "") -> "Status"
        [] => api.status();
    GET "/v1/members" Other "List the store's members"
        ("", "") -> "Members"
        [] => api.members();
    GET "/v1/topology" Other "Find out who runs, who is with whom and what each does, even without a leader"
        ("", "") -> "Topology"
        [] => api.topology();
    GET "/healthz" Other "Whether the sidecar runs"
        ("", "") -> "text/plain"
        [] => api.probe(&call);
    GET "/readyz" Other "Whether it has its copy"
        ("", "") -> "text/plain"
        [] => api.probe(&call);
    GET "/metrics" Other "Metrics for Prometheus"
        ("", "") -> "application/openmetrics-text"
        [] => api.probe(&call);
    GET "/openapi.json" Other "This document"
        ("", "") -> "object"
        [] => api.openapi();
};
