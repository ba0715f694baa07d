//! Changes the registry of plugins. Its table is made when the first is registered.

use podtable_model::wire::plugin_change::Kind;
use podtable_model::wire::{PluginChange, Record};
use podtable_model::{
    Code, Dialect, Plugin, PluginState, REGISTRY, Registration, Registry, StoreVersion, check_event_name, limits,
    parse_json,
};

use crate::engine::failure::{Failure, Fault};
use crate::engine::layout;
use crate::execution::Execution;
use crate::tables::view::View;

impl View {
    /// `None` while this member is fetching it.
    pub fn registry(&self) -> Result<Option<Registry>, Fault> {
        let Ok(copy) = self.table(REGISTRY) else { return Ok(Some(Registry::default())) };
        let read = || {
            self.records(copy, &layout::rows(), false)
                .map(|found| Ok(serde_json::from_slice(&found?.record.json)?))
                .collect()
        };
        copy.is_whole().then(read).transpose().map(|rows| rows.map(Registry))
    }
}

impl Execution<'_, '_> {
    pub(crate) fn change_plugins(&mut self, change: &PluginChange) -> Result<(), Failure> {
        self.view().table(REGISTRY).iter().try_for_each(|copy| copy.table.definition().require_restored())?;
        let mut registry = self.view().registry()?.unwrap_or_default();
        let event = &change.event;
        let is_meant =
            |known: &Registration| known.event == *event && change.name.as_ref().is_none_or(|name| known.name == *name);
        let meant: Vec<Registration> = registry.0.extract_if(.., |known| is_meant(known)).collect();
        let is_declaring = matches!(change.kind, Some(Kind::Register(_) | Kind::Unregister(_)));
        if let Some(Registration { name, .. }) =
            meant.iter().find(|known| is_declaring && known.managed && !change.managed)
        {
            return Err(Code::Conflict
                .because(format!("the plugin {name:?} is declared by an EventHook, so edit or delete that"))
                .into());
        }
        match (&change.kind, &change.name) {
            (Some(Kind::Register(json)), Some(name)) => {
                check_event_name("event", event).and(check_event_name("name", name))?;
                let plugin: Plugin = parse_json("the plugin", json.as_bytes())?;
                plugin.validate()?;
                if self.view().store_version() == StoreVersion::FIRST {
                    plugin.check_dialect(Dialect::First)?;
                }
                let starts =
                    meant.first().map_or(0, |old| old.starts) + i64::from(plugin.state == PluginState::Started);
                let new = Registration {
                    event: event.clone(),
                    name: name.clone(),
                    wanted: plugin.state,
                    starts,
                    managed: change.managed,
                    plugin,
                };
                registry.0.push(new.clone());
                limits::check("the registry", registry.0.len(), limits::PLUGINS, "plugins")?;
                if let entangled @ [_, ..] = &registry.entangled(event)[..] {
                    return Err(Code::InvalidSchema
                        .because(format!("dependsOn: that would make a cycle, which holds up {}", entangled.join(", ")))
                        .into());
                }
                if self.view().table(REGISTRY).is_err() {
                    self.define_table(&Registry::declaration().command())?;
                }
                self.save_plugin(&new, true)
            }
            (Some(Kind::Register(_)) | None, _) => {
                Err(Code::Malformed.because("this release of the voters does not know the change").into())
            }
            (Some(Kind::Unregister(_)), _) => meant.iter().try_for_each(|old| self.save_plugin(old, false)),
            (Some(_), Some(name)) if meant.is_empty() => {
                Err(Code::NotFound.because(format!("the event {event:?} has no plugin {name:?}")).into())
            }
            (Some(kind), _) => meant.into_iter().try_for_each(|old| {
                let wanted = if matches!(kind, Kind::Stop(_)) { PluginState::Stopped } else { PluginState::Started };
                let is_start =
                    matches!(kind, Kind::Restart(_)) || (wanted == PluginState::Started && old.wanted != wanted);
                self.save_plugin(&Registration { wanted, starts: old.starts + i64::from(is_start), ..old }, true)
            }),
        }
    }

    fn save_plugin(&mut self, registration: &Registration, stays: bool) -> Result<(), Failure> {
        let table = self.table(REGISTRY)?;
        let row = table.schema.row(&serde_json::to_vec(registration).map_err(Fault::from)?, None)?;
        let before = self.stored(&table, &row.key)?;
        let after = Record { revision: self.revision, ..table.record(row.json) };
        self.change_row(&table, row.key, before, stays.then_some(after))
    }
}
