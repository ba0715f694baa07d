//! The voters' volume claims. They outlive the store's other objects, so they carry its id and that it was founded.

use anyhow::{Context as _, Result};
use k8s_openapi::api::core::v1::PersistentVolumeClaim;
use kube::ResourceExt;
use kube::api::{DeleteParams, ListParams, ObjectMeta, Patch, PatchParams};
use kube::runtime::events::EventType;
use podtable_crds::TableStore;
use serde_json::json;

use crate::context::Context;
use crate::names;

fn selector(store: &TableStore) -> ListParams {
    ListParams::default().labels(&format!("{}={}", names::VOTER_LABEL, store.name_any()))
}

/// Those that are not being deleted.
pub async fn list(store: &TableStore, context: &Context) -> Result<Vec<ObjectMeta>> {
    let claims = context.api::<PersistentVolumeClaim>(store).list_metadata(&selector(store)).await?;
    Ok(claims.into_iter().map(|claim| claim.metadata).filter(|claim| claim.deletion_timestamp.is_none()).collect())
}

/// In bytes, for the quantities that a size can be, and that the API server makes of one.
fn bytes(quantity: &str) -> Option<f64> {
    let (number, unit) = quantity.split_at(quantity.find(char::is_alphabetic).unwrap_or(quantity.len()));
    let power = ["m", "", "k", "M", "G", "T", "P", "E"]
        .iter()
        .position(|known| *known == unit.trim_end_matches('i').replace('K', "k"))?;
    Some(number.parse::<f64>().ok()? * if unit.ends_with('i') { 1024_f64 } else { 1000_f64 }.powi(power as i32 - 1))
}

/// Asks for the spec's size in each bound claim that has less. It needs nothing of the voters, which may be down for want of room.
pub async fn grow(store: &TableStore, context: &Context) -> Result<()> {
    let api = context.api::<PersistentVolumeClaim>(store);
    let size = &store.spec.voters.storage.size;
    for claim in api.list(&selector(store)).await? {
        let name = claim.name_any();
        let claim = json!(claim);
        let asked = claim["spec"]["resources"]["requests"]["storage"].as_str().and_then(bytes);
        if claim["status"]["phase"] == "Bound" && asked.is_some() && asked < bytes(size) {
            let patch = Patch::Merge(json!({"spec": {"resources": {"requests": {"storage": size}}}}));
            api.patch(&name, &PatchParams::default(), &patch)
                .await
                .with_context(|| format!("cannot raise {name} to {size}"))?;
            context.event(store, EventType::Normal, "VolumeGrowing", &format!("{name} now asks for {size}")).await;
        }
    }
    Ok(())
}

pub async fn delete(store: &TableStore, context: &Context) -> Result<()> {
    context.api::<PersistentVolumeClaim>(store).delete_collection(&DeleteParams::default(), &selector(store)).await?;
    Ok(())
}

#[test]
fn sizes_compare_whatever_their_units() {
    let rising = ["1500m", "900", "1k", "1Ki", "1000M", "1Gi", "1.5Gi", "1537Mi", "1T"].map(bytes);
    assert!(rising[0].is_some() && rising.is_sorted_by(|low, high| low < high), "{rising:?}");
    assert_eq!(bytes("1.5Gi"), bytes("1536Mi"));
}
