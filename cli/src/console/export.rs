//! All rows of a search as a download, one page in memory at a time. If a later page fails, the connection is broken off, so that the
//! browser does not take a part for the whole.

use std::io::Write;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use clap::ValueEnum;
use futures::stream;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use podtable_client::Client;
use podtable_files::{Exporter, Format};
use podtable_model::{Fields, parse_json};
use sync_wrapper::SyncStream;
use warp::Reply;
use warp::reply::{Response, with_header};

use super::Console;
use super::request::{Problem, Request};
use crate::verbs::info::{Info, PAGE_ROWS, Page};

/// Those that choose rows and their order. The others would change what a row is.
const QUERY_FIELDS: [&str; 9] = ["match", "where", "index", "from", "above", "through", "to", "prefix", "reverse"];

/// What the exporter has written, and the browser has not been sent yet.
#[derive(Clone)]
struct Unsent(Arc<Mutex<Vec<u8>>>);

impl Unsent {
    fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Write for Unsent {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

struct Download {
    sidecar: Client,
    info: Info,
    query: Vec<String>,
    exporter: Exporter<Unsent>,
    unsent: Unsent,
    page: Page,
}

impl Download {
    /// The bytes of the page at hand, and the download if there is another.
    async fn step(mut self) -> Result<(Vec<u8>, Option<Download>)> {
        self.page.rows.drain(..).try_for_each(|row| self.exporter.row(row.get()))?;
        let Some(cursor) = self.page.cursor.take() else {
            self.exporter.finish()?;
            return Ok((self.unsent.take(), None));
        };
        self.page = self.info.page(&self.sidecar, &self.query, PAGE_ROWS, Some(cursor)).await?;
        Ok((self.unsent.take(), Some(self)))
    }
}

/// Its members, as [`Info::page`] takes them.
fn parse_query(json: &str) -> Result<Vec<String>, Problem> {
    let fields: Fields = parse_json("the query", json.as_bytes()).map_err(|error| Problem::malformed(error.detail))?;
    let member = |(name, value): &(std::borrow::Cow<str>, &serde_json::value::RawValue)| {
        if !QUERY_FIELDS.contains(&name.as_ref()) {
            return Err(Problem::malformed(format!("an export's query cannot have {name:?}")));
        }
        Ok(format!("\"{name}\":{value}"))
    };
    fields.0.iter().map(member).collect()
}

impl Console {
    /// With `?check=true` it only finds out whether it would be refused, which a page cannot learn from a download.
    pub(super) async fn export(&self, table: &str, request: &Request) -> Result<Response, Problem> {
        let ending = request.parameter("format").unwrap_or("jsonl");
        let format = Format::from_str(ending, false).map_err(Problem::malformed)?;
        let query = parse_query(request.parameter("query").unwrap_or("{}"))?;
        let info = match request.parameter("version").map(str::parse).transpose().map_err(Problem::malformed)? {
            Some(version) => Info::in_version(&self.sidecar(), table, version).await?,
            None => Info::of(&self.sidecar(), table).await?,
        };
        let page = info.page(&self.sidecar(), &query, 1, None).await?;
        if request.parameter("check") == Some("true") {
            return Ok(warp::reply::json(&serde_json::json!({})).into_response());
        }

        let unsent = Unsent(Arc::new(Mutex::new(format.byte_order_mark().into())));
        let exporter = Exporter::new(info.schema.clone(), format, unsent.clone())?;
        // From here on nobody could ask again, so a failure is waited out.
        let sidecar = self.way.load().sidecar.clone();
        let download = Download { sidecar, info, query, exporter, unsent, page };
        let pieces = stream::try_unfold(Some(download), |download| async {
            match download {
                Some(download) => download.step().await.map(Some).map_err(std::io::Error::other),
                None => Ok(None),
            }
        });
        let file = format!("attachment; filename*=UTF-8''{}.{ending}", utf8_percent_encode(table, NON_ALPHANUMERIC));
        let body = with_header(warp::reply::stream(SyncStream::new(pieces)), CONTENT_TYPE, "application/octet-stream");
        Ok(with_header(body, CONTENT_DISPOSITION, file).into_response())
    }
}
