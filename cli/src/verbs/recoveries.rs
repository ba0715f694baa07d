//! Where a store's recoveries are read and decided: on Kubernetes, in `dev`'s folder, or at a sidecar, which knows only
//! of splits.

use anyhow::{Result, ensure};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::api::{ListParams, Patch, PatchParams};
use kube::{Api, ResourceExt};
use podtable_client::{Client, Method};
use podtable_crds::{READY, SplitRecovery, SplitRecoverySpec, SplitRecoveryStatus};
use podtable_model::SplitReport;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;

use super::target::Target;
use crate::dev::Records;

pub enum Recoveries {
    Cluster { api: Box<Api<SplitRecovery>>, store: String },
    Folder(Records),
    Sidecar(Client),
}

fn of_split(report: SplitReport) -> SplitRecovery {
    let name = format!("split-{}", report.id);
    let (mut status, message) = SplitRecoveryStatus::of_split(report);
    status.conditions = vec![status.verdict(message).condition(READY, &[], None, Time(jiff::Timestamp::now()))];
    SplitRecovery { status: Some(status), ..SplitRecovery::new(&name, SplitRecoverySpec::default()) }
}

impl Recoveries {
    pub async fn of(target: &Target) -> Result<Recoveries> {
        Ok(match (&target.store, &target.data) {
            (Some(store), _) => Recoveries::Cluster { api: Box::new(target.api().await?), store: store.clone() },
            (None, Some(data)) => {
                ensure!(data.join("authority").is_dir(), "{} is not a data folder of `podtable dev`", data.display());
                Recoveries::Folder(Records::within(data))
            }
            (None, None) => Recoveries::Sidecar(target.sidecar().await?),
        })
    }

    pub async fn list(&self) -> Result<Vec<SplitRecovery>> {
        #[derive(Deserialize)]
        struct Splits {
            splits: Vec<SplitReport>,
        }
        let mut recoveries = match self {
            Recoveries::Cluster { api, store } => {
                api.list(&ListParams::default()).await?.into_iter().filter(|each| each.spec.store == *store).collect()
            }
            Recoveries::Folder(records) => records.list()?,
            Recoveries::Sidecar(sidecar) => sidecar
                .request(Method::GET, &["splits"])
                .call::<Splits>()
                .await?
                .splits
                .into_iter()
                .map(of_split)
                .collect(),
        };
        recoveries.sort_by_key(|recovery| recovery.status.as_ref().map(|status| status.report.began.clone()));
        Ok(recoveries)
    }

    pub async fn save_spec(&self, recovery: &SplitRecovery) -> Result<()> {
        match self {
            Recoveries::Cluster { api, .. } => {
                let patch = Patch::Merge(json!({"metadata": {"uid": recovery.uid()}, "spec": recovery.spec}));
                api.patch(&recovery.name_any(), &PatchParams::default(), &patch).await?;
            }
            Recoveries::Folder(records) => records.save_spec(recovery)?,
            Recoveries::Sidecar(sidecar) => {
                let id = recovery.status.as_ref().map_or(0, |status| status.report.id).to_string();
                for (table, policy) in &recovery.spec.decisions {
                    let request = sidecar.request(Method::POST, &["splits", &id, "tables", table, "decision"]);
                    request.json(&json!({"policy": policy}))?.call::<IgnoredAny>().await?;
                }
            }
        }
        Ok(())
    }
}
