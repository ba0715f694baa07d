//! Which store a command is for, and the way to one of its sidecars.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use k8s_openapi::api::core::v1::Pod;
use kube::api::ListParams;
use kube::config::KubeConfigOptions;
use kube::{Api, Client, Config, ResourceExt};
use podtable_client::{Client as Sidecar, Method};
use podtable_operator::names::{ACCESS_ANNOTATION, API_PORT, STORE_LABEL};
use serde_json::Value;
use tokio::net::{TcpListener, TcpStream};

use crate::dev::MEMBERS;

#[derive(Args)]
#[command(next_help_heading = "Which store")]
pub struct Target {
    /// A sidecar to talk to; if left out, PODTABLE_SOCKET, PODTABLE_URL or http://127.0.0.1:7420.
    #[arg(long)]
    url: Option<String>,
    /// A TableStore to reach through the kubeconfig, in place of --url.
    #[arg(long, value_name = "NAME", conflicts_with = "data")]
    pub store: Option<String>,
    /// That store's namespace; the kubeconfig's if left out.
    #[arg(short, long, requires = "store")]
    namespace: Option<String>,
    /// The kubeconfig's context; its current one if left out.
    #[arg(long, requires = "store")]
    context: Option<String>,
    /// The data folder of a running `podtable dev`, in place of --url.
    #[arg(long, value_name = "DIR")]
    pub data: Option<PathBuf>,
}

impl Target {
    pub async fn api<K>(&self) -> Result<Api<K>>
    where
        K: kube::Resource<Scope = k8s_openapi::NamespaceResourceScope, DynamicType = ()>,
    {
        let client = match &self.context {
            None => Client::try_default().await.context("cannot find a Kubernetes cluster")?,
            context => Config::from_kubeconfig(&KubeConfigOptions { context: context.clone(), ..Default::default() })
                .await?
                .try_into()?,
        };
        let namespace = self.namespace.clone().unwrap_or_else(|| client.default_namespace().to_owned());
        Ok(Api::namespaced(client, &namespace))
    }

    pub async fn sidecar(&self) -> Result<Sidecar> {
        let sidecar = match (&self.store, &self.data, &self.url) {
            (Some(store), ..) => Sidecar::at_url(&forward(self.api().await?, store).await?),
            (_, Some(data), _) => Sidecar::at_url(
                dev_members(data)?
                    .iter()
                    .find_map(|member| member["url"].as_str())
                    .context("that store has no sidecar")?,
            ),
            (.., Some(url)) => Sidecar::at_url(url),
            _ => Sidecar::from_env(),
        }?;
        // A wrong address is said at once. Later failures are waited out.
        sidecar.request(Method::GET, &["status"]).send().await?;
        Ok(sidecar)
    }
}

pub fn dev_members(data: &Path) -> Result<Vec<Value>> {
    let listing =
        std::fs::read(data.join(MEMBERS)).with_context(|| format!("no store is ready in {}", data.display()))?;
    Ok(serde_json::from_slice(&listing)?)
}

/// A local URL that leads to a pod of the store for as long as this process runs.
async fn forward(pods: Api<Pod>, store: &str) -> Result<String> {
    let is_serving = |pod: &Pod| {
        let mut containers = pod.status.iter().flat_map(|status| status.init_container_statuses.iter().flatten());
        pod.metadata.deletion_timestamp.is_none()
            && containers.any(|container| container.name == "podtable" && container.started == Some(true))
    };
    let listed = pods
        .list(&ListParams::default().labels(&format!("{STORE_LABEL}={store}")))
        .await
        .context("cannot list the pods")?;
    let is_read_only = |pod: &Pod| pod.annotations().get(ACCESS_ANNOTATION).is_some_and(|access| access == "read");
    let Some(pod) = listed.into_iter().filter(is_serving).min_by_key(is_read_only).map(|pod| pod.name_any()) else {
        bail!("no running pod has the label {STORE_LABEL}={store}, so there is no sidecar to ask")
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(async move {
        while let Ok((connection, _)) = listener.accept().await {
            tokio::spawn(relay(pods.clone(), pod.clone(), connection));
        }
    });
    Ok(url)
}

async fn relay(pods: Api<Pod>, pod: String, mut connection: TcpStream) {
    match pods.portforward(&pod, &[API_PORT]).await {
        Ok(mut forwarder) => {
            if let Some(mut remote) = forwarder.take_stream(API_PORT) {
                tokio::io::copy_bidirectional(&mut connection, &mut remote).await.ok();
            }
        }
        Err(error) => tracing::error!("cannot forward a port to {pod}: {error}"),
    }
}
