//! The finalizer on resources with `deletionPolicy: Delete`. It lets the operator read the policy's last value.

use anyhow::Result;
use kube::ResourceExt;
use kube::api::{Patch, PatchParams};
use serde_json::json;

use super::{Context, Namespaced};

const NAME: &str = "podtable.io/delete-data";

pub fn is_on(resource: &impl Namespaced) -> bool {
    resource.finalizers().iter().any(|name| name == NAME)
}

pub async fn set<K: Namespaced>(resource: &K, context: &Context, wanted: bool) -> Result<()> {
    if is_on(resource) != wanted {
        let others = resource.finalizers().iter().map(String::as_str).filter(|name| *name != NAME);
        let finalizers: Vec<&str> = others.chain(wanted.then_some(NAME)).collect();
        let patch = json!({"metadata": {"resourceVersion": resource.resource_version(), "finalizers": finalizers}});
        context.api::<K>(resource).patch(&resource.name_any(), &PatchParams::default(), &Patch::Merge(patch)).await?;
    }
    Ok(())
}
