//! `/openapi.json`. Requests' schemas come from the types that parse them. Answers are put together from bytes, so their shapes are
//! listed with the routes, and a test holds a running sidecar to them.

mod shapes;

use podtable_model::{Estimation, Members, Patch, Plugin, Query, RolloutReport, Schema, SplitReport, Topology};
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};

use self::shapes::SHAPES;
use super::call::Parameters;
use super::gets::ManyKeys;
use super::messages::{Published, Queued};
use super::operation::Operation;
use super::queues::{Choice, Receipts, Taking};
use super::routes::{ROUTES, Route};
use super::txn::{Check, Txn};

/// In the notation of [`shapes`].
fn schema(shape: &str) -> Value {
    if shape.contains(':') {
        let fields = || shape.split(' ').filter_map(|field| field.split_once(':'));
        let properties: Map<_, _> =
            fields().map(|(name, shape)| (name.trim_end_matches('?').to_owned(), schema(shape))).collect();
        let required: Vec<&str> = fields().map(|(name, _)| name).filter(|name| !name.ends_with('?')).collect();
        return json!({"type": "object", "properties": properties, "required": required});
    }
    match shape {
        _ if shape.contains('|') => json!({"anyOf": shape.split('|').map(schema).collect::<Value>()}),
        _ if shape.starts_with('[') => json!({"type": "array", "items": schema(&shape[1..shape.len() - 1])}),
        _ if shape.starts_with(char::is_uppercase) => json!({"$ref": format!("#/components/schemas/{shape}")}),
        "any" => json!({}),
        "integer" => json!({"type": "integer", "format": "int64"}),
        _ => json!({"type": shape}),
    }
}

fn content(shape: &str) -> Value {
    if shape.contains('/') { json!({shape: {}}) } else { json!({"application/json": {"schema": schema(shape)}}) }
}

pub fn openapi() -> Value {
    let mut settings = SchemaSettings::draft2020_12();
    settings.definitions_path = "/components/schemas".into();
    let mut generator = settings.into_generator();
    macro_rules! describe {
        ($($type:ty),*) => { $(generator.subschema_for::<$type>();)* };
    }
    describe!(
        Choice,
        Estimation,
        Members,
        Parameters,
        Patch,
        Plugin,
        Published,
        Query,
        Queued,
        Receipts,
        RolloutReport
    );
    describe!(ManyKeys, Schema, SplitReport, Taking, Topology, Txn<Check, Operation>);
    let mut schemas = generator.take_definitions(true);
    let known = schemas.remove("Parameters").unwrap_or_default();
    schemas.extend(SHAPES.map(|(name, shape)| (name.to_owned(), schema(shape))));

    let parameter = |name: &str| {
        let (place, schema) = match name {
            "tag" => ("query", schema("[string]")),
            "Podtable-Retry-Seconds" => ("header", json!({"type": "integer", "minimum": 0})),
            _ if name.starts_with(char::is_uppercase) => ("header", schema("string")),
            _ => ("query", known["properties"][name].clone()),
        };
        json!({"name": name, "in": place, "schema": schema})
    };
    let mut paths = json!({});
    for Route { method, path, summary, parameters, body, answer, .. } in ROUTES {
        let in_path = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}')).map(|name| {
            json!({"name": name, "in": "path", "required": true, "schema": schema(if ["id", "split"].contains(&name) { "integer" } else { "string" })})
        });
        let parameters = parameters
            .replace("READ", "after consistency Podtable-Schema-Version")
            .replace("ROW", "ttl If-Match If-None-Match Podtable-Schema-Version Podtable-Fields WRITE")
            .replace("WRITE", "Idempotency-Key Podtable-Retry-Seconds");
        let operation = &mut paths[path][method.as_str().to_lowercase()];
        *operation = json!({
            "summary": summary,
            "parameters": in_path.chain(parameters.split_whitespace().map(parameter)).collect::<Value>(),
            "responses": {
                "200": {"description": "Done.", "content": content(answer)},
                "default": {"description": "Not done, unless the status is 504.", "content": {"application/problem+json": {"schema": schema("Problem")}}},
            },
        });
        if parameters.contains("If-Match") {
            operation["responses"]["202"] =
                json!({"description": "In this pod's outbox.", "content": content("row?:object tentative:boolean")});
        }
        if !body.is_empty() {
            operation["requestBody"] = json!({"content": content(body)});
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": {"title": "podtable", "version": env!("CARGO_PKG_VERSION"), "license": {"name": "Apache-2.0"}},
        "servers": [{"url": "http://127.0.0.1:7420"}],
        "paths": paths,
        "components": {"schemas": schemas},
    })
}
