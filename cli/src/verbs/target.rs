//! Which store a command is for, and the way to one of its sidecars.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use clap::Args;
use kube::config::KubeConfigOptions;
use kube::{Api, Client, Config, ResourceExt};
use podtable_client::{Client as Sidecar, Method};
use serde_json::Value;
use tokio::sync::OnceCell;

use super::cluster::{self, Forward, Way};
use crate::dev::MEMBERS;

#[derive(Args, Default)]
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
    /// Making one reads the kubeconfig, and may run a program for its credentials.
    #[arg(skip)]
    client: OnceCell<Client>,
    /// To the pod that was last chosen.
    #[arg(skip)]
    forward: Mutex<Option<Forward>>,
}

impl Target {
    pub fn of_dev(data: PathBuf) -> Target {
        Target { data: Some(data), ..Target::default() }
    }

    pub async fn api<K>(&self) -> Result<Api<K>>
    where
        K: kube::Resource<Scope = k8s_openapi::NamespaceResourceScope, DynamicType = ()>,
    {
        let client = self.client.get_or_try_init(|| self.connect()).await?.clone();
        let namespace = self.namespace.clone().unwrap_or_else(|| client.default_namespace().to_owned());
        Ok(Api::namespaced(client, &namespace))
    }

    async fn connect(&self) -> Result<Client> {
        Ok(match &self.context {
            None => Client::try_default().await.context("cannot find a Kubernetes cluster")?,
            context => Config::from_kubeconfig(&KubeConfigOptions { context: context.clone(), ..Default::default() })
                .await?
                .try_into()?,
        })
    }

    /// The flags that lead here again, for a command that is suggested to the user. Each comes after a space.
    pub fn flags(&self) -> String {
        let data = self.data.as_ref().map(|data| data.display().to_string());
        let flags = [
            ("--url", &self.url),
            ("--store", &self.store),
            ("-n", &self.namespace),
            ("--context", &self.context),
            ("--data", &data),
        ];
        let quoted = |value: &str| shlex::try_quote(value).map_or_else(|_| value.to_owned(), Into::into);
        flags.into_iter().filter_map(|(name, value)| Some(format!(" {name} {}", quoted(value.as_ref()?)))).collect()
    }

    /// With `--store`, each call chooses anew, and ends the way to the pod that was chosen before.
    pub async fn sidecar(&self) -> Result<Sidecar> {
        let way = self.way().await?;
        *self.forward.lock().unwrap_or_else(PoisonError::into_inner) = way.forward;
        Ok(way.sidecar)
    }

    pub async fn way(&self) -> Result<Way> {
        let sidecar = match (&self.store, &self.data, &self.url) {
            (Some(store), ..) => return cluster::reach(self.api().await?, store).await,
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
        Ok(Way::direct(sidecar))
    }

    /// The names of the app pods.
    pub async fn pod_names(&self, store: &str) -> Result<BTreeSet<String>> {
        Ok(cluster::app_pods(&self.api().await?, store).await?.iter().map(ResourceExt::name_any).collect())
    }

    /// The sidecars that ought to run. With only a URL, that is not known.
    pub async fn sidecar_names(&self) -> Option<BTreeSet<String>> {
        if let Some(store) = &self.store {
            return self.pod_names(store).await.ok();
        }
        let members = dev_members(self.data.as_ref()?).ok()?;
        let sidecars = members.iter().filter(|member| member["role"] == "sidecar");
        sidecars.map(|member| member["name"].as_str().map(str::to_owned)).collect()
    }

    /// To the sidecar of that name, which may not answer. With only a URL there is none.
    pub async fn way_to(&self, name: &str) -> Option<Way> {
        if self.store.is_some() {
            return Way::to_pod(self.api().await.ok()?, name.to_owned()).await;
        }
        let members = dev_members(self.data.as_ref()?).ok()?;
        let url = members.iter().find(|member| member["name"] == name)?["url"].as_str()?;
        Sidecar::at_url(url).ok().map(Way::direct)
    }
}

pub fn dev_members(data: &Path) -> Result<Vec<Value>> {
    let listing =
        std::fs::read(data.join(MEMBERS)).with_context(|| format!("no store is ready in {}", data.display()))?;
    Ok(serde_json::from_slice(&listing)?)
}
