//! Runs an event's plugins, each on the output of the one before.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use podtable_environment::Instant;
use podtable_model::{
    Code, FailurePolicy, Registration, Registry, Result, Script, Standing, even_null, event_part, parse_json,
};
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use warp::reply::Response;

use crate::http::call::Call;
use crate::http::{Api, reply};

/// No further plugin is begun after this long.
const LONGEST_CHAIN: Duration = Duration::from_secs(60);

pub struct Chains {
    pub registry: Registry,
    /// By event, the plugins that run.
    started: BTreeMap<String, Vec<(Registration, Arc<Script>)>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Raised {
    #[serde(default, deserialize_with = "even_null")]
    data: Option<Box<RawValue>>,
    private: Option<Box<RawValue>>,
    #[serde(default, rename = "return")]
    returned: Returned,
}

#[derive(Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Returned {
    #[default]
    Output,
    Input,
}

impl Chains {
    pub fn new(registry: Registry) -> Result<Chains> {
        let mut started = BTreeMap::<String, Vec<_>>::new();
        for (known, _) in registry.all().into_iter().filter(|(_, standing)| *standing == Standing::Started) {
            started.entry(known.event.clone()).or_default().push((known.clone(), Arc::new(known.plugin.script()?)));
        }
        Ok(Chains { registry, started })
    }
}

impl Api {
    pub(in crate::http) async fn raise(&self, event: &str, call: &Call<'_>) -> Result<Response> {
        let raised = parse_json::<Raised>("the event", &call.json_body())?;
        let began = Instant::now();
        let part = |name, json: &Option<Box<RawValue>>| {
            event_part(name, json.as_deref().map_or("null", RawValue::get)).map(Arc::<str>::from)
        };
        let input = part("data", &raised.data)?;
        let private = part("private", &raised.private)?;
        let chains = self.chains(call).await?;
        let mut data = input.clone();
        let mut halted_by = None;
        let mut ignored = Vec::new();
        for (Registration { name, plugin, .. }, script) in chains.started.get(event).into_iter().flatten() {
            if began.elapsed() > LONGEST_CHAIN {
                return Err(Code::PluginFailed
                    .because(format!("the plugins before {name:?} have taken more than {LONGEST_CHAIN:?}")));
            }
            let outcome = match &plugin.http {
                Some(target) => self.hooks.caller.call(target, plugin.timeout(), event, &data, &private).await,
                None => {
                    let script = script.clone();
                    let event = event.to_owned();
                    let data = data.clone();
                    let private = private.clone();
                    self.follower.scan(move || script.run(&event, &data, &private)).await?
                }
            };
            match outcome.and_then(|(next, halts)| Ok((event_part("data", &next)?, halts))) {
                Ok((next, halts)) => (data, halted_by) = (next.into(), halts.then_some(name)),
                Err(error) if plugin.failure_policy == FailurePolicy::Ignore => {
                    ignored.push(json!({"plugin": name, "detail": error.detail}))
                }
                Err(error) => return Err(Code::PluginFailed.because(format!("the plugin {name:?} failed: {error}"))),
            }
            if halted_by.is_some() {
                break;
            }
        }
        let data = if raised.returned == Returned::Input { input } else { data };
        let rest = json!({"halted": halted_by.is_some(), "haltedBy": halted_by, "ignored": ignored});
        Ok(reply::json(format!("{{\"data\":{data},{}", &rest.to_string()[1..])))
    }
}
