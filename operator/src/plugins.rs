//! Brings the registry of plugins in line with the EventHooks. What pods have registered, started or stopped is left alone.

use podtable_crds::{EventHookSpec, Reason, Verdict};
use podtable_model::wire::plugin_change::Kind;
use podtable_model::wire::{Nothing, PluginChange, command};
use podtable_model::{PluginState, Registry, Standing};
use podtable_rpc::wire::VoterStatus;

use crate::membership::Observation;

pub fn registry(observation: &Observation) -> Option<Registry> {
    registry_in(observation.leader()?.1)
}

pub fn registry_in(status: &VoterStatus) -> Option<Registry> {
    serde_json::from_slice(&status.plugins).ok().filter(|_| status.leads).map(Registry)
}

fn change(event: &str, name: &str, kind: Kind) -> command::Kind {
    command::Kind::ChangePlugins(PluginChange {
        event: event.to_owned(),
        name: Some(name.to_owned()),
        managed: true,
        kind: Some(kind),
    })
}

/// `None` if the registry has it as it is declared.
pub fn registration(registry: &Registry, name: &str, hook: &EventHookSpec) -> Option<command::Kind> {
    let is_there = registry.find(&hook.event, name).is_some_and(|known| known.managed && known.plugin == hook.plugin);
    (!is_there).then(|| change(&hook.event, name, Kind::Register(serde_json::json!(hook.plugin).to_string())))
}

/// For the plugins whose EventHook is gone. `is_declared` takes an event and a name.
pub fn removals(registry: &Registry, is_declared: impl Fn(&str, &str) -> bool) -> Vec<command::Kind> {
    let gone = registry.0.iter().filter(|known| known.managed && !is_declared(&known.event, &known.name));
    gone.map(|known| change(&known.event, &known.name, Kind::Unregister(Nothing {}))).collect()
}

pub fn verdict(registry: &Registry, name: &str, hook: &EventHookSpec) -> Option<Verdict> {
    let (_, standing) = registry.chain(&hook.event).into_iter().find(|(known, _)| known.name == name)?;
    let (reason, state) = match standing {
        Standing::Held => {
            return Some(Verdict::no(
                Reason::Held,
                format!("one of {} is missing, or is not started", hook.plugin.depends_on.join(", ")),
            ));
        }
        Standing::Registered => (Reason::Registered, PluginState::Registered),
        Standing::Started => (Reason::Started, PluginState::Started),
        Standing::Stopped => (Reason::Stopped, PluginState::Stopped),
    };
    Some(match state == hook.plugin.state {
        true => Verdict::yes(reason, "the plugin is as its spec asks"),
        false => Verdict::no(reason, "a pod has changed the plugin's state; editing the spec sets it again"),
    })
}
