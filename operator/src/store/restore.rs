//! Fills a new store from `spec.restoreFrom`.

use anyhow::Result;
use k8s_openapi::api::batch::v1::Job;
use kube::ResourceExt;
use kube::api::DeleteParams;
use podtable_crds::{Location, Reason, TableStore, Verdict};
use serde_json::json;
use xxhash_rust::xxh3::xxh3_64;

use super::identity;
use crate::backup::job::{self, Task};
use crate::context::{Context, Identity};
use crate::membership::Observation;

/// While there is one, no table is declared to the store.
pub async fn source<'a>(
    store: &'a TableStore,
    context: &Context,
    identity: &Identity,
    observation: &Observation,
) -> Result<Option<&'a Location>> {
    let (Some(source), Some((_, catalog)), false) = (&store.spec.restore_from, observation.serving(), identity.filled)
    else {
        return Ok(None);
    };
    if catalog.awaits_restore() {
        return Ok(Some(source));
    }
    // Or a later `podtable restore` would look like one of these that has broken off.
    identity::record_filled(store, context).await.map(|()| None)
}

pub async fn drive(store: &TableStore, context: &Context, source: &Location) -> Result<Verdict> {
    let name = format!("{}-restore-{:08x}", store.name_any(), xxh3_64(json!(source).to_string().as_bytes()) as u32);
    if let Some(outdated) =
        job::list(store, context).await?.iter().map(ResourceExt::name_any).find(|other| *other != name)
    {
        context.api::<Job>(store).delete(&outdated, &DeleteParams::foreground()).await?;
        return Ok(Verdict::no(Reason::Restoring, format!("stopping the Job {outdated}, which is for another backup")));
    }
    let spec = job::spec(store, &context.options, &store.name_any(), Task::Restore, source, "");
    job::ensure(store, context, &name, spec).await?;
    let (endings, _) = job::endings(store, context).await?;
    Ok(match endings.into_iter().rfind(|ending| ending.job == name).map(|ending| ending.said) {
        Some(Err(cause)) => Verdict::no(
            Reason::RestoreFailed,
            format!("{cause}; to try again, edit spec.restoreFrom or delete the Job {name}"),
        ),
        _ => Verdict::no(Reason::Restoring, format!("the Job {name} is restoring the backup")),
    })
}
