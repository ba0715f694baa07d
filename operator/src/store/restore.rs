//! Fills a new store from `spec.restoreFrom`. Whether that is still to do is read from the store itself.

use anyhow::Result;
use kube::ResourceExt;
use podtable_crds::{Location, TableStore, Verdict};

use crate::backup::job::{self, Task};
use crate::context::Context;
use crate::membership::Observation;

/// While there is one, no table is declared to the store.
pub fn source<'a>(store: &'a TableStore, observation: &Observation) -> Option<&'a Location> {
    store
        .spec
        .restore_from
        .as_ref()
        .filter(|_| observation.serving().is_some_and(|(_, catalog)| catalog.awaits_restore()))
}

pub async fn drive(store: &TableStore, context: &Context, source: &Location) -> Result<Verdict> {
    let name = format!("{}-restore-{}", store.name_any(), store.metadata.generation.unwrap_or(0));
    let spec = job::spec(store, &context.options, &store.name_any(), Task::Restore, source, "");
    job::ensure(store, context, &name, spec).await?;
    let (endings, _) = job::endings(store, context).await?;
    Ok(match endings.into_iter().rfind(|ending| ending.job == name).map(|ending| ending.said) {
        Some(Err(cause)) => Verdict::no(
            "RestoreFailed",
            format!("{cause}; to try again, edit spec.restoreFrom or delete the Job {name}"),
        ),
        _ => Verdict::no("Restoring", format!("the Job {name} is restoring the backup")),
    })
}
