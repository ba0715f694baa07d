//! Splits and other recoveries, under the names that `podtable recover` takes. A decision goes the same way as that command's, so on
//! Kubernetes it needs the caller's right to edit the resource.

use std::collections::BTreeMap;

use kube::ResourceExt;
use podtable_crds::{Cause, Decision, SplitRecovery};
use podtable_model::{SplitReport, parse_json};
use podtable_operator::api_error::explain;
use serde::{Deserialize, Serialize};
use serde_json::json;
use warp::Reply;
use warp::reply::Response;

use super::Console;
use super::request::{Problem, Request};
use crate::verbs::recoveries::{Recoveries, awaits_decision, splits_at};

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

    pub(super) async fn recoveries(&self) -> Result<Response, Problem> {
        let source = self.source().await?;
        let (listed, refusal) = match (source.list().await, &self.target.store) {
            (Ok(listed), _) => {
                let mut tables = listed.iter().flat_map(|each| &each.status).flat_map(|status| &status.report.tables);
                let holds_writes = tables.any(|table| table.held > 0);
                (listed, if holds_writes { source.why_not_decide().await? } else { None })
            }
            // Someone who may only forward ports can still see the splits.
            (Err(failure), Some(store)) => {
                let refusal = format!("the SplitRecovery resources cannot be read: {}", explain(&failure));
                (splits_at(&self.sidecar(), &format!("{store}-")).await?, Some(refusal))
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
        let mut recovery =
            found.ok_or_else(|| Problem::new(404, "not_found", format!("there is no recovery {name:?}")))?;
        if !recovery.status.as_ref().is_some_and(|status| awaits_decision(status, &table)) {
            return Err(Problem::new(409, "conflict", format!("{name} holds no writes for {table:?}")));
        }
        recovery.spec.decisions.insert(table, policy);
        source.save_spec(&recovery).await?;
        Ok(warp::reply::json(&json!({})).into_response())
    }
}
