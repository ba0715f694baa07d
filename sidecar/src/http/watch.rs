//! `GET /v1/tables/T/watch`: a table's changes as server-sent events.

use std::sync::Arc;

use podtable_cluster::{Follower, Freshness, Needs, Watch, WatchEvent};
use podtable_model::{Filter, Result};
use warp::reply::Response;

use super::call::Call;
use super::event_stream::Source;
use super::events::Lens;
use super::mirror::Shape;
use super::{Api, reply};

pub struct Watching {
    pub follower: Arc<Follower>,
    pub watch: Watch,
    pub table: String,
    /// The one that it began in, so that its rows keep their shape through a rollout.
    version: u32,
    filter: Arc<Filter>,
    is_mirror: bool,
}

impl Api {
    pub(super) async fn watch(&self, table: &str, call: &Call<'_>) -> Result<Response> {
        let place = self.watchers.admit()?;
        // A browser reconnects with the URL that it began with, so the header counts for more.
        let resumed = call.last_event_id()?.filter(|_| !call.parameters.mirror);
        let with_rows = (call.parameters.initial || call.parameters.mirror) && resumed.is_none();
        let after = resumed.or(call.parameters.after);
        let view = self.follower.view_with(table, Freshness { after: after.unwrap_or(0), ..call.freshness() }).await?;

        let definition = self.spoken(&view, table, call)?;
        let parameters = call.parameters.clone();
        let version = definition.version();
        let shape = Shape { asked_version: self.asked_version(table, call)?, schema: definition.schema.clone() };
        let filter =
            move || Filter::new(&definition.schema, parameters.matching.as_deref(), parameters.condition.as_deref());
        let filter = Arc::new(self.follower.environment().blocking(filter).await?);
        let revision = after.filter(|_| !with_rows).unwrap_or(view.revision());
        let watch = self.follower.watch(table, revision, with_rows, call.parameters.tentative != Some(false)).await?;

        let watching = Watching {
            follower: self.follower.clone(),
            watch,
            table: table.to_owned(),
            version,
            filter,
            is_mirror: call.parameters.mirror,
        };
        let stream = if call.parameters.mirror {
            self.stream(self.mirror(watching, shape), place, revision)
        } else {
            self.stream(watching, place, revision)
        };
        Ok(reply::in_version(stream, version))
    }
}

impl Source for Watching {
    async fn wait(&self) -> Needs {
        self.watch.wait().await
    }

    async fn take(&mut self) -> Result<Vec<u8>> {
        let Some(event) = self.watch.take().await? else { return Ok(Vec::new()) };
        self.render(event).await
    }

    fn resume_point(&mut self) -> Option<u64> {
        self.watch.skip_ahead();
        self.watch.resume_point()
    }
}

impl Watching {
    async fn render(&self, event: WatchEvent) -> Result<Vec<u8>> {
        let lens = Lens {
            table: self.follower.view().table(&self.table)?.table.spoken_as(self.version)?,
            filter: self.filter.clone(),
            is_mirror: self.is_mirror,
        };
        if !self.filter.has_condition() {
            return self.follower.environment().blocking(move || lens.render(&event)).await;
        }
        let work = Arc::new((lens, event));
        loop {
            // Waiting too long for a turn must not lose the event.
            let work = work.clone();
            if let Ok(rendered) = self.follower.scan(move || work.0.render(&work.1)).await {
                return rendered;
            }
        }
    }
}
