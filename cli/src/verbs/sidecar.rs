//! Calls a sidecar's HTTP API.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use reqwest::{Client, Method, RequestBuilder, Response, StatusCode, Url};
use serde::de::DeserializeOwned;
use serde_json::Value;

const ANSWER_WAIT: Duration = Duration::from_secs(60);

pub struct Sidecar {
    client: Client,
    base: Url,
}

#[derive(Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Refusal {
    status: StatusCode,
    detail: String,
}

impl Refusal {
    pub fn may_pass(&self) -> bool {
        matches!(self.status.as_u16(), 429 | 503 | 504)
    }
}

impl Sidecar {
    pub fn new(url: &str) -> Result<Sidecar> {
        let base = Url::parse(url).ok().filter(|base| base.scheme() == "http");
        let base = base.with_context(|| format!("expected a URL such as http://127.0.0.1:7420, got {url:?}"))?;
        Ok(Sidecar { client: Client::builder().no_proxy().tls_certs_only([]).read_timeout(ANSWER_WAIT).build()?, base })
    }

    /// `path` comes after `/v1`.
    pub fn request(&self, method: Method, path: &[&str], parameters: &[(&str, String)]) -> RequestBuilder {
        let mut url = self.base.clone();
        url.path_segments_mut().into_iter().for_each(|mut segments| {
            segments.pop_if_empty().push("v1").extend(path);
        });
        url.query_pairs_mut().extend_pairs(parameters);
        self.client.request(method, url)
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &[&str], parameters: &[(&str, String)]) -> Result<T> {
        self.call(self.request(Method::GET, path, parameters)).await
    }

    fn unreachable(&self, error: reqwest::Error) -> anyhow::Error {
        anyhow!("no sidecar answers at {}: {}", self.base, anyhow::Error::from(error).root_cause())
    }

    /// A success, whose body is yet to be read.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|error| self.unreachable(error))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let detail =
            response.json::<Value>().await.ok().and_then(|problem| Some(problem["detail"].as_str()?.to_owned()));
        Err(Refusal { status, detail: detail.unwrap_or_else(|| format!("{} answered {status}", self.base)) }.into())
    }

    pub async fn call<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let body = self.send(request).await?.bytes().await.map_err(|error| self.unreachable(error))?;
        serde_json::from_slice(&body).with_context(|| format!("{} does not answer as a sidecar does", self.base))
    }
}
