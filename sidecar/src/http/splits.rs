//! Routes about writes that are not committed yet, or that have lost: the outbox, splits and conflict logs.

use std::time::Duration;

use podtable_model::wire::{ConflictId, ConflictQuery, Decision, Nothing, Read, command, read};
use podtable_model::{Code, Result, SplitPolicy, parse_json};
use serde::Deserialize;
use warp::reply::Response;

use super::call::{Call, number};
use super::{Api, reply};

const FLUSH_WAIT: Duration = Duration::from_secs(30);

fn decision(split: &str, table: &str, policy: &str) -> Result<Decision> {
    Ok(Decision { split: number(split)?, table: table.to_owned(), policy: policy.parse::<SplitPolicy>()?.to_string() })
}

impl Api {
    pub(super) async fn flush(&self, call: &Call<'_>) -> Result<Response> {
        let flushing = self.stop.run_until_cancelled(self.follower.drain_outbox(call.wait()?.unwrap_or(FLUSH_WAIT)));
        flushing.await.ok_or_else(|| Code::Unavailable.because("the sidecar is stopping"))??;
        Ok(reply::written(None, self.follower.view().revision()))
    }

    async fn ask_voter(&self, table: &str, kind: read::Kind, call: &Call<'_>) -> Result<Response> {
        self.follower.recent_view(call.freshness()).await?;
        self.follower.ask_voter(Read { table: table.to_owned(), kind: Some(kind), version: 0 }).await.map(reply::answer)
    }

    pub(super) async fn list_conflicts(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        let limit = call.page_limit()?;
        self.ask_voter(
            table,
            read::Kind::Conflicts(ConflictQuery { above: call.cursor(|id| id.parse().ok())?.unwrap_or(0), limit }),
            call,
        )
        .await
    }

    /// `kind` restores the entry or dismisses it.
    pub(super) async fn end_conflict(
        &self,
        table: &str,
        id: &str,
        kind: fn(ConflictId) -> command::Kind,
        call: &Call<'_>,
    ) -> Result<Response> {
        call.refuse_row_options()?;
        let outcome =
            self.follower.write(call.command(kind(ConflictId { table: table.to_owned(), id: number(id)? }))?).await?;
        Ok(reply::written(outcome.results.first().and_then(|result| result.row.as_deref()), outcome.revision))
    }

    pub(super) async fn list_splits(&self, call: &Call<'_>) -> Result<Response> {
        self.ask_voter("", read::Kind::Splits(Nothing {}), call).await
    }

    pub(super) async fn plan(&self, split: &str, table: &str, call: &Call<'_>) -> Result<Response> {
        let decision = decision(split, table, call.parameters.policy.as_deref().unwrap_or_default());
        self.ask_voter(table, read::Kind::Plan(decision.map_err(|error| error.at("?policy="))?), call).await
    }

    pub(super) async fn decide(&self, split: &str, table: &str, call: &Call<'_>) -> Result<Response> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Body {
            policy: String,
        }
        let Body { policy } = parse_json("the decision", &call.body)?;
        let outcome =
            self.follower.write(call.command(command::Kind::Decide(decision(split, table, &policy)?))?).await?;
        Ok(reply::written(None, outcome.revision))
    }
}
