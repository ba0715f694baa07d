//! The plugins of all events, as their table holds them, and the order and states that follow from that.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Declaration, Plugin, PluginState, Purpose, Storage};

pub const REGISTRY: &str = "events:plugins";

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Registration {
    pub event: String,
    pub name: String,
    /// What it was last told to be. [`Standing`] says what it is.
    pub wanted: PluginState,
    /// How often it has been started.
    pub starts: i64,
    /// Whether an EventHook resource declares it.
    pub managed: bool,
    pub plugin: Plugin,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Standing {
    Registered,
    /// A dependency is missing, or is not started.
    Held,
    Started,
    Stopped,
}

#[derive(Clone, Debug, Default)]
pub struct Registry(pub Vec<Registration>);

impl Registry {
    pub fn declaration() -> Declaration {
        let fields = [
            ("event", "string"),
            ("name", "string"),
            ("wanted", "string"),
            ("starts", "integer"),
            ("managed", "boolean"),
            ("plugin", "map"),
        ];
        let schema =
            json!({"key": ["event", "name"], "fields": fields.map(|(name, kind)| json!({"name": name, "type": kind}))});
        Declaration::built_in(REGISTRY.into(), Purpose::Plugins, schema, Storage::MemoryAndDisk)
    }

    pub fn find(&self, event: &str, name: &str) -> Option<&Registration> {
        self.0.iter().find(|known| known.event == event && known.name == name)
    }

    /// The event's plugins in the order in which they run. Those that are part of a cycle, or depend on one, are left out.
    pub fn chain(&self, event: &str) -> Vec<(&Registration, Standing)> {
        let mut rest: Vec<&Registration> = self.0.iter().filter(|known| known.event == event).collect();
        rest.sort_by_key(|known| (known.plugin.priority, &known.name));
        let registered: BTreeSet<&str> = rest.iter().map(|known| known.name.as_str()).collect();
        let mut chain = Vec::new();
        let mut unplaced = registered.clone();
        let mut started = BTreeSet::new();
        while let Some(at) =
            rest.iter().position(|next| next.plugin.depends_on.iter().all(|name| !unplaced.contains(name.as_str())))
        {
            let next = rest.remove(at);
            let needs =
                |present: &BTreeSet<&str>| next.plugin.depends_on.iter().any(|name| !present.contains(name.as_str()));
            let standing = match next.wanted {
                PluginState::Stopped => Standing::Stopped,
                PluginState::Registered if !needs(&registered) => Standing::Registered,
                PluginState::Started if !needs(&started) => Standing::Started,
                _ => Standing::Held,
            };
            unplaced.remove(next.name.as_str());
            started.extend((standing == Standing::Started).then_some(next.name.as_str()));
            chain.push((next, standing));
        }
        chain
    }

    /// The plugins that have no place in the event's chain.
    pub fn entangled(&self, event: &str) -> Vec<&str> {
        let placed: BTreeSet<&str> = self.chain(event).into_iter().map(|(known, _)| known.name.as_str()).collect();
        self.0
            .iter()
            .filter(|known| known.event == event)
            .map(|known| known.name.as_str())
            .filter(|name| !placed.contains(name))
            .collect()
    }

    /// By event, and then in order.
    pub fn all(&self) -> Vec<(&Registration, Standing)> {
        let events: BTreeSet<&str> = self.0.iter().map(|known| known.event.as_str()).collect();
        events.into_iter().flat_map(|event| self.chain(event)).collect()
    }
}
