//! Where a store's recoveries are read and decided: on Kubernetes, in `dev`'s folder, or at a sidecar, which knows only
//! of splits.

use anyhow::{Result, ensure};
use k8s_openapi::api::authorization::v1::SelfSubjectAccessReview;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::api::{ListParams, Patch, PatchParams, PostParams};
use kube::{Api, Resource, ResourceExt};
use podtable_client::{Client, Method};
use podtable_crds::{Cause, READY, SplitRecovery, SplitRecoverySpec, SplitRecoveryStatus};
use podtable_model::SplitReport;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::target::Target;
use crate::dev::Records;

pub enum Recoveries {
    Cluster { api: Box<Api<SplitRecovery>>, store: String },
    Folder(Records),
    Sidecar(Client),
}

fn of_split(report: SplitReport, prefix: &str) -> SplitRecovery {
    let name = format!("{prefix}split-{}", report.id);
    let (mut status, message) = SplitRecoveryStatus::of_split(report);
    status.conditions = vec![status.verdict(message).condition(READY, &[], None, Time(jiff::Timestamp::now()))];
    SplitRecovery { status: Some(status), ..SplitRecovery::new(&name, SplitRecoverySpec::default()) }
}

/// Their names begin with `prefix`.
pub async fn splits_at(sidecar: &Client, prefix: &str) -> Result<Vec<SplitRecovery>> {
    #[derive(Deserialize)]
    struct Splits {
        splits: Vec<SplitReport>,
    }
    let Splits { splits } = sidecar.request(Method::GET, &["splits"]).call().await?;
    Ok(splits.into_iter().map(|report| of_split(report, prefix)).collect())
}

pub fn awaits_decision(status: &SplitRecoveryStatus, table: &str) -> bool {
    let mut tables = status.report.tables.iter();
    status.cause == Cause::Split && tables.any(|it| it.name == table && it.held > 0 && it.settled_by.is_none())
}

impl Recoveries {
    pub async fn of(target: &Target) -> Result<Recoveries> {
        match Recoveries::recorded(target).await? {
            Some(recoveries) => Ok(recoveries),
            None => Ok(Recoveries::Sidecar(target.sidecar().await?)),
        }
    }

    /// By the operator or by `dev`, if the target leads to one of them.
    pub async fn recorded(target: &Target) -> Result<Option<Recoveries>> {
        Ok(match (&target.store, &target.data) {
            (Some(store), _) => Some(Recoveries::Cluster { api: Box::new(target.api().await?), store: store.clone() }),
            (None, Some(data)) => {
                ensure!(data.join("authority").is_dir(), "{} is not a data folder of `podtable dev`", data.display());
                Some(Recoveries::Folder(Records::within(data)))
            }
            (None, None) => None,
        })
    }

    pub async fn list(&self) -> Result<Vec<SplitRecovery>> {
        let mut recoveries = match self {
            Recoveries::Cluster { api, store } => {
                api.list(&ListParams::default()).await?.into_iter().filter(|each| each.spec.store == *store).collect()
            }
            Recoveries::Folder(records) => records.list()?,
            Recoveries::Sidecar(sidecar) => splits_at(sidecar, "").await?,
        };
        recoveries.sort_by_key(|recovery| recovery.status.as_ref().map(|status| status.report.began.clone()));
        Ok(recoveries)
    }

    /// Nothing, if this caller may.
    pub async fn why_not_decide(&self) -> Result<Option<String>> {
        match self {
            Recoveries::Cluster { api, .. } => {
                let wanted = json!({"spec": {"resourceAttributes": {
                    "verb": "patch",
                    "group": SplitRecovery::group(&()),
                    "resource": SplitRecovery::plural(&()),
                    "namespace": api.namespace(),
                }}});
                let reviews = Api::<SelfSubjectAccessReview>::all(api.clone().into_client());
                let review = reviews.create(&PostParams::default(), &serde_json::from_value(wanted)?).await?;
                let is_allowed = review.status.is_some_and(|status| status.allowed);
                Ok((!is_allowed).then(|| "you may not patch splitrecoveries in this namespace".into()))
            }
            Recoveries::Folder(_) => Ok(None),
            Recoveries::Sidecar(sidecar) => {
                let status: Value = sidecar.request(Method::GET, &["status"]).call().await?;
                Ok((status["readOnly"] == true).then(|| "this pod may only read".into()))
            }
        }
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
