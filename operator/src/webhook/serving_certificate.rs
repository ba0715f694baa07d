//! The webhooks' certificate. The replicas share an authority through a Secret, and each signs its own certificate.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use k8s_openapi::ByteString;
use k8s_openapi::api::admissionregistration::v1::{MutatingWebhookConfiguration, ValidatingWebhookConfiguration};
use k8s_openapi::api::core::v1::Secret;
use kube::api::{ObjectMeta, Patch, PatchParams};
use kube::{Api, Client, Resource};
use parking_lot::Mutex;
use podtable_rpc::Credentials;
use rustls::ServerConfig;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use time::OffsetDateTime;

use crate::certificates::Authority;
use crate::options::Options;
use crate::secrets;

const CHECK_INTERVAL: Duration = Duration::from_secs(10);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub struct ServingCertificate {
    client: Client,
    options: Arc<Options>,
    current: Mutex<Option<(Credentials, Arc<ServerConfig>)>>,
}

impl ServingCertificate {
    pub fn new(client: Client, options: Arc<Options>) -> ServingCertificate {
        ServingCertificate { client, options, current: Mutex::new(None) }
    }

    pub fn config(&self) -> io::Result<Arc<ServerConfig>> {
        let current = self.current.lock();
        current
            .as_ref()
            .map(|(_, config)| config.clone())
            .ok_or_else(|| io::Error::other("there is no certificate yet"))
    }

    pub async fn keep_current(&self) {
        loop {
            let checked =
                self.check().await.inspect_err(|error| tracing::warn!("cannot set the webhooks up: {error:#}"));
            tokio::time::sleep(if checked.is_ok() {
                CHECK_INTERVAL.min(self.options.lifetimes.check_interval())
            } else {
                RETRY_INTERVAL
            })
            .await;
        }
    }

    async fn check(&self) -> Result<()> {
        let authority = self.authority().await?;
        self.publish::<MutatingWebhookConfiguration>(&authority).await?;
        self.publish::<ValidatingWebhookConfiguration>(&authority).await?;
        let mut current = self.current.lock();
        if !current.as_ref().is_some_and(|(own, _)| authority.vouches_for(own, OffsetDateTime::now_utc())) {
            let credentials = authority.issue_for(
                format!("{}.{}.svc", self.options.name, self.options.namespace),
                OffsetDateTime::now_utc(),
            )?;
            let config = Arc::new(credentials.open_server_config()?);
            *current = Some((credentials, config));
        }
        Ok(())
    }

    async fn authority(&self) -> Result<Authority> {
        let api = Api::<Secret>::namespaced(self.client.clone(), &self.options.namespace);
        let name = format!("{}-webhook", self.options.name);
        let secret = match api.get_opt(&name).await? {
            Some(secret) => secret,
            None => {
                let authority = Authority::generate(self.options.name.clone(), self.options.lifetimes)?;
                let metadata = ObjectMeta { name: Some(name), ..ObjectMeta::default() };
                secrets::save(&api, &secrets::holding(metadata, [authority.file()])).await?
            }
        };
        secrets::renewed_authority(&api, &secret, self.options.lifetimes).await
    }

    /// Makes the API server trust `authority`. The chart leaves the field out, so an upgrade does not undo this.
    async fn publish<K>(&self, authority: &Authority) -> Result<()>
    where
        K: Resource<DynamicType = ()> + Clone + std::fmt::Debug + DeserializeOwned + Serialize,
    {
        let api = Api::<K>::all(self.client.clone());
        let bundle = json!(ByteString(authority.bundle().into()));
        let configuration = json!(api.get(&self.options.name).await?);
        let webhooks = configuration["webhooks"].as_array().into_iter().flatten();
        let outdated = webhooks.filter(|webhook| webhook["clientConfig"]["caBundle"] != bundle);
        let fixes: Vec<Value> =
            outdated.map(|webhook| json!({"name": webhook["name"], "clientConfig": {"caBundle": bundle}})).collect();
        if !fixes.is_empty() {
            api.patch(&self.options.name, &PatchParams::default(), &Patch::Strategic(json!({"webhooks": fixes})))
                .await?;
        }
        Ok(())
    }
}
