//! Calls a plugin over HTTP. The address is made here from a port and a bare name, so no plugin can name another host.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use dns_lookup::{AddrInfo, AddrInfoHints, getaddrinfo};
use http::StatusCode;
use http::header::{CONTENT_TYPE, HOST, ORIGIN};
use podtable_model::{Code, Error, HttpCall, Result, even_null, limits, parse_json};
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::sync::Semaphore;

const CALLS_AT_ONCE: usize = 64;
/// Every cluster has it, so its full name tells the cluster's domain. It is only looked up.
const API_SERVICE: &str = "kubernetes.default.svc";

pub struct Caller {
    client: reqwest::Client,
    namespace: Option<String>,
    cluster_domain: Arc<OnceLock<String>>,
    /// Each may hold an answer as large as a row.
    turns: Semaphore,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Answer {
    #[serde(deserialize_with = "even_null")]
    data: Option<Box<RawValue>>,
    halt: bool,
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Code::PluginFailed.because(cause.to_string())
}

/// The name's addresses, and the full name that they are under once aliases have been followed.
fn look_up(name: &str) -> Result<(String, Vec<IpAddr>)> {
    let hints = AddrInfoHints { flags: libc::AI_CANONNAME, ..AddrInfoHints::default() };
    let unknown = |error| failed(format_args!("{name}: {}", std::io::Error::from(error)));
    let found: Vec<AddrInfo> = getaddrinfo(Some(name), None, Some(hints)).map_err(unknown)?.flatten().collect();
    let full_name = found.iter().find_map(|found| found.canonname.clone()).unwrap_or_default();
    Ok((full_name, found.iter().map(|found| found.sockaddr.ip()).collect()))
}

/// A Service of the type ExternalName is an alias for any name, and a missing one may be found under a node's search domains.
fn service_address(name: &str, cluster_domain: &OnceLock<String>) -> Result<IpAddr> {
    if cluster_domain.get().is_none() {
        let domain = look_up(API_SERVICE)?.0.strip_prefix(API_SERVICE).map(str::to_owned);
        cluster_domain.set(domain.ok_or_else(|| failed("the cluster's domain cannot be found"))?).ok();
    }
    let (full_name, addresses) = look_up(name)?;
    if full_name.strip_prefix(name) != cluster_domain.get().map(String::as_str) {
        return Err(failed(format_args!("{name} is an alias for {full_name}, not a Service of this namespace")));
    }
    let address = addresses.into_iter().find(|address| is_in_cluster(*address));
    address.ok_or_else(|| failed(format_args!("{name} has no address in the cluster")))
}

/// Addresses that only mean something on this host or its link are no Service's.
fn is_in_cluster(address: IpAddr) -> bool {
    let is_link_local = match address.to_canonical() {
        IpAddr::V4(address) => address.is_link_local() || address.is_broadcast(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    };
    let address = address.to_canonical();
    !(is_link_local || address.is_loopback() || address.is_unspecified() || address.is_multicast())
}

impl Caller {
    pub fn new(namespace: Option<String>) -> anyhow::Result<Caller> {
        let client = reqwest::Client::builder()
            .tls_certs_only([])
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .pool_max_idle_per_host(CALLS_AT_ONCE);
        Ok(Caller {
            client: client.build()?,
            namespace,
            cluster_domain: Arc::default(),
            turns: Semaphore::new(CALLS_AT_ONCE),
        })
    }

    /// The next data as JSON, and whether to halt.
    pub async fn call(
        &self,
        target: &HttpCall,
        timeout: Duration,
        event: &str,
        data: &str,
        private: &str,
    ) -> Result<(String, bool)> {
        let body = format!("{{\"event\":{},\"data\":{data},\"private\":{private}}}", json!(event));
        let answer = tokio::time::timeout(timeout, self.post(target, body)).await;
        let answer = answer.map_err(|_| failed(format_args!("it did not answer within {timeout:?}")))??;
        let Answer { data: next, halt } =
            if answer.is_empty() { Answer::default() } else { parse_json("its answer", &answer)? };
        Ok((next.map_or_else(|| data.to_owned(), |next| next.to_string()), halt))
    }

    async fn address(&self, target: &HttpCall) -> Result<(SocketAddr, String)> {
        let port = target.port as u16;
        let Some(service) = &target.service else {
            return Ok(((Ipv4Addr::LOCALHOST, port).into(), format!("localhost:{port}")));
        };
        let namespace = self.namespace.as_ref().ok_or_else(|| failed("a Service can be called only on Kubernetes"))?;
        let name = format!("{service}.{namespace}.svc");
        let cluster_domain = self.cluster_domain.clone();
        let host = format!("{name}:{port}");
        #[expect(
            clippy::disallowed_methods,
            reason = "calls to plugins go around the environment, and are not simulated"
        )]
        let address = tokio::task::spawn_blocking(move || service_address(&name, &cluster_domain)).await;
        Ok(((address.map_err(failed)??, port).into(), host))
    }

    async fn post(&self, target: &HttpCall, body: String) -> Result<Vec<u8>> {
        let _turn = self.turns.acquire().await;
        let (address, host) = self.address(target).await?;
        let broken = |error| failed(format_args!("{host}: {}", anyhow::Error::from(error).root_cause()));
        let request = self
            .client
            .post(format!("http://{address}{}", target.path))
            .header(HOST, &host)
            .header(CONTENT_TYPE, "application/json");
        // Every sidecar refuses a foreign origin, so no plugin can act as the app, or raise events without end.
        let mut response = request.header(ORIGIN, "podtable://plugin").body(body).send().await.map_err(broken)?;
        if !matches!(response.status(), StatusCode::OK | StatusCode::NO_CONTENT) {
            return Err(failed(format_args!("{host} answered {}", response.status())));
        }
        let mut answer = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(broken)? {
            limits::check("its answer so far", answer.len() + chunk.len(), limits::ROW_BYTES, "bytes")?;
            answer.extend(chunk);
        }
        Ok(answer)
    }
}

#[test]
fn an_alias_for_this_host_or_its_link_is_no_service() {
    let allowed = |address: &str| is_in_cluster(address.parse().unwrap());
    assert!(allowed("10.96.0.7") && allowed("fd00::7"));
    assert!(!["127.0.0.1", "0.0.0.0", "169.254.0.1", "::ffff:169.254.0.1", "::1", "fe80::1"].into_iter().any(allowed));
}
