//! Ownership of the objects that a store or a backup is made of.

use anyhow::{Context as _, Result, ensure};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};
use kube::ResourceExt;
use kube::api::{Patch, PatchParams};
use serde_json::{Value, json};

use super::{Context, Namespaced};
use crate::names;

/// Owned by `owner`, and so deleted with it.
pub fn metadata(owner: &impl Namespaced, name: String) -> ObjectMeta {
    let reference = owner.owner_ref(&()).map(|owner| OwnerReference { controller: Some(true), ..owner });
    ObjectMeta {
        name: Some(name),
        labels: Some(names::labels(&owner.name_any())),
        owner_references: Some(reference.into_iter().collect()),
        ..ObjectMeta::default()
    }
}

/// The object, if there is one. It is an error if it is somebody else's, because it is about to be written.
pub async fn get_own<K: Namespaced>(owner: &impl Namespaced, context: &Context, name: &str) -> Result<Option<K>> {
    let Some(object) = context.api::<K>(owner).get_opt(name).await? else { return Ok(None) };
    let kind = K::kind(&());
    let ours = object.labels().get(names::MANAGED_BY_LABEL).is_some_and(|manager| manager == names::MANAGER);
    ensure!(
        ours,
        "the {kind} {name} exists and is not podtable's; delete it, or choose another name than {}",
        owner.name_any()
    );
    let is_earlier = |other: &OwnerReference| Some(&other.uid) != owner.meta().uid.as_ref();
    ensure!(
        !object.owner_references().iter().any(is_earlier),
        "waiting for the {kind} {name} of an earlier owner to go"
    );
    Ok(Some(object))
}

pub async fn apply<K: Namespaced>(owner: &impl Namespaced, context: &Context, name: String, spec: Value) -> Result<K> {
    get_own::<K>(owner, context, &name).await?;
    let kind = K::kind(&());
    let object = json!({"apiVersion": K::api_version(&()), "kind": kind, "metadata": metadata(owner, name.clone()), "spec": spec});
    let applied =
        context.api::<K>(owner).patch(&name, &PatchParams::apply(names::MANAGER).force(), &Patch::Apply(object)).await;
    applied.with_context(|| format!("cannot apply the {kind} {name}"))
}
