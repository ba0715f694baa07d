//! Changes the registry of plugins. Its table is made when the first is registered.

use podtable_model::wire::plugin_change::Kind as Change;
use podtable_model::wire::{PluginChange, Record};
use podtable_model::{
    Code, Dialect, Plugin, PluginState, REGISTRY, Registration, Registry, StoreVersion, check_event_name, limits,
    parse_json,
};

use super::Kind;
use crate::engine::failure::{Failure, Fault, unknown};
use crate::engine::layout;
use crate::execution::Execution;
use crate::tables::view::View;

/// Its rows are changed only by [`change`], which is a command of its own.
pub(super) struct Plugins;

impl Kind for Plugins {}

/// `None` while this member is fetching it.
pub fn registry(view: &View) -> Result<Option<Registry>, Fault> {
    let Ok(copy) = view.table(REGISTRY) else { return Ok(Some(Registry::default())) };
    let read = || {
        view.records(copy, &layout::rows(), false)
            .map(|found| Ok(serde_json::from_slice(&found?.record.json)?))
            .collect()
    };
    copy.is_whole().then(read).transpose().map(|rows| rows.map(Registry))
}

pub(crate) fn change(execution: &mut Execution, change: &PluginChange) -> Result<(), Failure> {
    execution.view().table(REGISTRY).iter().try_for_each(|copy| copy.table.definition().require_restored())?;
    let mut registry = registry(execution.view())?.unwrap_or_default();
    let event = &change.event;
    let is_meant =
        |known: &Registration| known.event == *event && change.name.as_ref().is_none_or(|name| known.name == *name);
    let meant: Vec<Registration> = registry.0.extract_if(.., |known| is_meant(known)).collect();
    let is_declaring = matches!(change.kind, Some(Change::Register(_) | Change::Unregister(_)));
    if let Some(Registration { name, .. }) = meant.iter().find(|known| is_declaring && known.managed && !change.managed)
    {
        return Err(Code::Conflict
            .because(format!("the plugin {name:?} is declared by an EventHook, so edit or delete that"))
            .into());
    }
    match (&change.kind, &change.name) {
        (Some(Change::Register(json)), Some(name)) => {
            check_event_name("event", event).and(check_event_name("name", name))?;
            let plugin: Plugin = parse_json("the plugin", json.as_bytes())?;
            plugin.validate()?;
            if execution.view().store_version() == StoreVersion::FIRST {
                plugin.check_dialect(Dialect::First)?;
            }
            let starts = meant.first().map_or(0, |old| old.starts) + i64::from(plugin.state == PluginState::Started);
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
            if execution.view().table(REGISTRY).is_err() {
                execution.define_table(&Registry::declaration().command())?;
            }
            save_plugin(execution, &new, true)
        }
        (Some(Change::Register(_)) | None, _) => Err(unknown("change").into()),
        (Some(Change::Unregister(_)), _) => meant.iter().try_for_each(|old| save_plugin(execution, old, false)),
        (Some(_), Some(name)) if meant.is_empty() => {
            Err(Code::NotFound.because(format!("the event {event:?} has no plugin {name:?}")).into())
        }
        (Some(kind), _) => meant.into_iter().try_for_each(|old| {
            let wanted = if matches!(kind, Change::Stop(_)) { PluginState::Stopped } else { PluginState::Started };
            let is_start =
                matches!(kind, Change::Restart(_)) || (wanted == PluginState::Started && old.wanted != wanted);
            save_plugin(execution, &Registration { wanted, starts: old.starts + i64::from(is_start), ..old }, true)
        }),
    }
}

fn save_plugin(execution: &mut Execution, registration: &Registration, stays: bool) -> Result<(), Failure> {
    let table = execution.table(REGISTRY)?;
    let row = table.schema.row(&serde_json::to_vec(registration).map_err(Fault::from)?, None)?;
    let before = execution.stored(&table, &row.key)?;
    let after = Record { revision: execution.revision, ..table.record(row.json) };
    execution.change_row(&table, row.key, before, stays.then_some(after))
}
