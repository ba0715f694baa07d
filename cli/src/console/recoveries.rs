//! Splits and other recoveries, under the names that `podtable recover` takes. A decision goes the same way as that command's, so on
//! Kubernetes it needs the caller's right to edit the resource.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::OptionFuture;
use kube::ResourceExt;
use podtable_crds::{Cause, Decision, SplitRecovery};
use podtable_model::{SplitReport, parse_json};
use podtable_operator::api_error::explain;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::time::timeout;
use warp::Reply;
use warp::reply::Response;

use super::Console;
use super::request::{Problem, Request};
use crate::verbs::recoveries::{Recoveries, awaits_decision, splits_at};

/// Without a majority there is no answer, and that is when the records are needed most.
const SPLITS_WAIT: Duration = Duration::from_millis(1_500);

#[derive(Serialize)]
struct Shown {
    name: String,
    command: String,
    cause: Cause,
    message: String,
    decisions: BTreeMap<String, Decision>,
    #[serde(flatten)]
    report: SplitReport,
}

/// The records are only as recent as the operator's last round, and it may be down.
fn bring_up_to_date(recorded: &mut Vec<SplitRecovery>, splits: Vec<SplitRecovery>) {
    for split in splits {
        match recorded.iter_mut().find(|record| record.name_any() == split.name_any()) {
            Some(record) => record.status = split.status,
            None => recorded.extend(split.open_for(Cause::Split).is_some().then_some(split)),
        }
    }
}

impl Console {
    async fn source(&self) -> anyhow::Result<Recoveries> {
        Ok(Recoveries::recorded(&self.target).await?.unwrap_or_else(|| Recoveries::Sidecar(self.sidecar())))
    }

    fn shown(&self, recovery: SplitRecovery) -> Shown {
        let name = recovery.name_any();
        let status = recovery.status.unwrap_or_default();
        Shown {
            command: format!("podtable recover {name}{}", self.target.flags()),
            name,
            cause: status.cause,
            message: status.conditions.into_iter().next().map(|ready| ready.message).unwrap_or_default(),
            decisions: recovery.spec.decisions,
            report: status.report,
        }
    }

    /// The store's own word on its splits, under the names that their records have or will have.
    async fn splits(&self) -> anyhow::Result<Vec<SplitRecovery>> {
        let prefix = self.target.store.as_ref().map(|store| format!("{store}-")).unwrap_or_default();
        splits_at(&self.sidecar(), &prefix).await
    }

    pub(super) async fn recoveries(&self) -> Result<Response, Problem> {
        let source = self.source().await?;
        let on_kubernetes = self.target.store.is_some();
        let own_word = OptionFuture::from(on_kubernetes.then(|| timeout(SPLITS_WAIT, self.splits())));
        let (listed, own_word) = tokio::join!(source.list(), own_word);
        let own_word = own_word.and_then(|answer| answer.ok()?.ok());
        let (listed, refusal) = match (listed, own_word) {
            (Ok(mut listed), splits) => {
                bring_up_to_date(&mut listed, splits.unwrap_or_default());
                let mut tables = listed.iter().flat_map(|each| &each.status).flat_map(|status| &status.report.tables);
                let holds_writes = tables.any(|table| table.held > 0);
                (listed, if holds_writes { source.why_not_decide().await? } else { None })
            }
            // Someone who may only forward ports can still see the splits.
            (Err(failure), Some(splits)) => {
                (splits, Some(format!("the SplitRecovery resources cannot be read: {}", explain(&failure))))
            }
            (Err(failure), None) => return Err(failure.into()),
        };
        let recoveries: Vec<Shown> = listed.into_iter().map(|recovery| self.shown(recovery)).collect();
        Ok(warp::reply::json(&json!({"recoveries": recoveries, "refusal": refusal})).into_response())
    }

    pub(super) async fn decide(&self, name: &str, request: &Request) -> Result<Response, Problem> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Body {
            table: String,
            policy: Decision,
        }
        let Body { table, policy } =
            parse_json("the decision", &request.body).map_err(|error| Problem::malformed(error.detail))?;
        let source = self.source().await?;
        if let Some(refusal) = source.why_not_decide().await? {
            return Err(Problem::new(403, "forbidden", refusal));
        }
        let found = source.list().await?.into_iter().find(|recovery| recovery.name_any() == name);
        let mut recovery = found.ok_or_else(|| {
            Problem::new(404, "not_found", format!("there is no record of {name:?}; is the operator running?"))
        })?;
        if !recovery.status.as_ref().is_some_and(|status| awaits_decision(status, &table)) {
            return Err(Problem::new(409, "conflict", format!("{name} holds no writes for {table:?}")));
        }
        recovery.spec.decisions.insert(table, policy);
        source.save_spec(&recovery).await?;
        Ok(warp::reply::json(&json!({})).into_response())
    }
}
