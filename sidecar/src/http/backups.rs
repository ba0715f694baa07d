//! `/v1/backup` and `/v1/restore`, which `podtable backup` and `podtable restore` call.

use futures::StreamExt;
use http::HeaderValue;
use http::header::CONTENT_TYPE;
use podtable_model::wire::{LoadStep, command};
use podtable_model::{Code, Result};
use prost::Message;
use sync_wrapper::SyncStream;
use warp::Reply;
use warp::reply::Response;

use super::call::Call;
use super::{Api, reply};

impl Api {
    /// A later failure breaks the connection off, and leaves the file without its checksum.
    pub(super) async fn backup(&self) -> Result<Response> {
        let mut pieces = Box::pin(self.follower.backup().await?);
        let first = pieces.next().await.transpose()?;
        let rest = pieces.map(|piece| piece.inspect_err(|error| tracing::warn!(%error, "a backup broke off")));
        let pieces = futures::stream::iter(first.map(Ok)).chain(rest);
        let mut response = warp::reply::stream(SyncStream::new(pieces)).into_response();
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/octet-stream"));
        Ok(response)
    }

    pub(super) async fn restore(&self, call: &Call<'_>) -> Result<Response> {
        let foreign =
            |_| Code::Malformed.because("this route takes the steps that `podtable restore` sends, not a file");
        let step = LoadStep::decode(call.body.clone()).map_err(foreign)?;
        Ok(reply::written(None, self.follower.write(call.command(command::Kind::Load(step))?).await?.revision))
    }
}
