//! `/v1/events/E`: raises an event, and changes its plugins. The chain runs in this pod, from its own copy of the registry.

mod call_out;
mod chain;

use std::sync::Arc;

use parking_lot::Mutex;
use podtable_model::wire::plugin_change::Kind;
use podtable_model::wire::{Nothing, PluginChange, command};
use podtable_model::{Code, Plugin, REGISTRY, Registration, Result, Standing, excerpt, limits, parse_json};
use podtable_store::kinds::plugins;
use serde_json::{Map, Value, json};
use warp::reply::Response;

use self::call_out::Caller;
use self::chain::Chains;
use super::call::Call;
use super::{Api, reply};

pub struct Hooks {
    caller: Caller,
    /// With the digest of the registry that they were made from.
    chains: Mutex<Option<(u64, Arc<Chains>)>>,
}

impl Hooks {
    pub fn new(namespace: Option<String>) -> anyhow::Result<Hooks> {
        Ok(Hooks { caller: Caller::new(namespace)?, chains: Mutex::default() })
    }
}

fn described((known, standing): (&Registration, Standing)) -> Value {
    let mut json = json!(known.plugin);
    json["event"] = json!(known.event);
    json["name"] = json!(known.name);
    json["state"] = json!(standing);
    json["starts"] = json!(known.starts);
    json["managed"] = json!(known.managed);
    json
}

/// A misspelt field would otherwise be passed over.
fn plugin_in(body: &[u8]) -> Result<String> {
    let members: Map<String, Value> = parse_json("the plugin", body)?;
    let http = members.get("http").and_then(Value::as_object).into_iter().flat_map(Map::keys);
    let mut unknown = members.keys().filter(|name| !Plugin::FIELDS.contains(&name.as_str()));
    if let Some(name) =
        unknown.next().or(http.into_iter().find(|name| !["service", "port", "path"].contains(&name.as_str())))
    {
        return Err(Code::Malformed.because(format!("a plugin has no field {:?}", excerpt(name, 80))));
    }
    let plugin: Plugin = parse_json("the plugin", body)?;
    plugin.validate().map(|()| json!(plugin).to_string())
}

impl Api {
    pub(super) async fn register_plugin(&self, event: &str, name: &str, call: &Call<'_>) -> Result<Response> {
        limits::check("the plugin", call.body.len(), limits::QUERY_BYTES, "bytes")?;
        self.change_plugins(event, Some(name), Kind::Register(plugin_in(&call.body)?), call).await
    }

    /// Without a `name`, all of the event's.
    pub(super) async fn unregister_plugins(
        &self,
        event: &str,
        name: Option<&str>,
        call: &Call<'_>,
    ) -> Result<Response> {
        self.change_plugins(event, name, Kind::Unregister(Nothing {}), call).await
    }

    /// Without a `name`, all of the event's.
    pub(super) async fn switch_plugins(
        &self,
        event: &str,
        name: Option<&str>,
        action: &str,
        call: &Call<'_>,
    ) -> Result<Response> {
        let kind = match action {
            "start" => Kind::Start(Nothing {}),
            "stop" => Kind::Stop(Nothing {}),
            "restart" => Kind::Restart(Nothing {}),
            _ => return Err(call.unknown_route()),
        };
        self.change_plugins(event, name, kind, call).await
    }

    async fn change_plugins(&self, event: &str, name: Option<&str>, kind: Kind, call: &Call<'_>) -> Result<Response> {
        let change =
            PluginChange { event: event.to_owned(), name: name.map(str::to_owned), managed: false, kind: Some(kind) };
        let outcome = self.follower.write(call.command(command::Kind::ChangePlugins(change))?).await?;
        Ok(reply::written(None, outcome.revision))
    }

    async fn chains(&self, call: &Call<'_>) -> Result<Arc<Chains>> {
        let view = self.follower.recent_view(call.freshness()).await?;
        let digest = view.table(REGISTRY).map_or(0, |copy| copy.stats.digest);
        if let Some((_, chains)) = self.hooks.chains.lock().as_ref().filter(|(known, _)| *known == digest) {
            return Ok(chains.clone());
        }
        let compiling = move || {
            let registry = plugins::registry(&view).map_err(|fault| Code::Internal.because(fault.to_string()))?;
            Chains::new(registry.ok_or_else(|| Code::Unavailable.because("the registry of plugins is still arriving"))?)
        };
        let chains = Arc::new(self.follower.scan(compiling).await??);
        *self.hooks.chains.lock() = Some((digest, chains.clone()));
        Ok(chains)
    }

    /// With a `name` from the path, that one plugin.
    pub(super) async fn list_plugins(
        &self,
        event: Option<&str>,
        name: Option<&str>,
        call: &Call<'_>,
    ) -> Result<Response> {
        let chains = self.chains(call).await?;
        let asked = &call.parameters;
        let fits = |wanted: Option<&str>, actual: Option<&String>| {
            wanted.is_none_or(|wanted| actual.is_some_and(|actual| actual == wanted))
        };
        let mut found = chains.registry.all().into_iter().filter(|(known, _)| {
            fits(event.or(asked.event.as_deref()), Some(&known.event))
                && fits(name.or(asked.name.as_deref()), Some(&known.name))
                && fits(asked.extension.as_deref(), known.plugin.extension.as_ref())
        });
        let answer =
            match name {
                Some(name) => described(found.next().ok_or_else(|| {
                    Code::NotFound.because(format!("the event has no plugin {:?}", excerpt(name, 80)))
                })?),
                None => json!({"plugins": found.map(described).collect::<Value>()}),
            };
        Ok(reply::json(answer.to_string()))
    }
}
