//! What a sidecar says of a table, and its rows page by page.

use anyhow::Result;
use podtable_client::{Client, Method};
use podtable_model::{RolloutReport, Schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

const SCHEMA_VERSION: http::HeaderName = http::HeaderName::from_static("podtable-schema-version");
pub const PAGE_ROWS: u64 = 5_000;

#[derive(Deserialize, Serialize)]
pub struct Info {
    pub name: String,
    pub rows: u64,
    pub version: u32,
    pub rollout: Option<RolloutReport>,
    /// For a queue or a topic.
    pub messages: Value,
    pub copy: Value,
    #[serde(skip_serializing)]
    pub schema: Schema,
}

#[derive(Deserialize)]
pub struct Page {
    #[serde(default)]
    pub rows: Vec<Box<RawValue>>,
    pub cursor: Option<String>,
}

impl Info {
    pub async fn of(sidecar: &Client, table: &str) -> Result<Info> {
        Ok(sidecar.request(Method::GET, &["tables", table]).call().await?)
    }

    /// Whichever the sidecar's pod pins.
    pub async fn in_version(sidecar: &Client, table: &str, version: u32) -> Result<Info> {
        Ok(sidecar.request(Method::GET, &["tables", table]).header(SCHEMA_VERSION, version).call().await?)
    }

    /// In this version, so that a rollout meanwhile does not change the rows' shape.
    pub fn request(&self, sidecar: &Client, method: Method, path: &[&str]) -> podtable_client::Request {
        sidecar.request(method, path).header(SCHEMA_VERSION, self.version)
    }

    /// `query` is a JSON object's members.
    pub async fn page(&self, sidecar: &Client, query: &[String], limit: u64, cursor: Option<String>) -> Result<Page> {
        let paging = format!("\"limit\":{limit},\"cursor\":{}", Value::from(cursor));
        let request = self.request(sidecar, Method::POST, &["tables", &self.name, "query"]);
        Ok(request.body(format!("{{{}}}", [query, &[paging]].concat().join(","))).call().await?)
    }

    /// `take` gets up to `most` rows in all.
    pub async fn pages(
        &self,
        sidecar: &Client,
        query: &[String],
        most: u64,
        mut take: impl FnMut(&[Box<RawValue>]) -> Result<()>,
    ) -> Result<()> {
        let mut left = most;
        let mut cursor = None;
        while left > 0 {
            let page = self.page(sidecar, query, left.min(PAGE_ROWS), cursor).await?;
            take(&page.rows)?;
            left = if page.cursor.is_some() { left.saturating_sub(page.rows.len() as u64) } else { 0 };
            cursor = page.cursor;
        }
        Ok(())
    }
}
