//! Secrets as folders of text files.

use anyhow::{Context, Result};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, ResourceExt};
use time::OffsetDateTime;

use crate::certificates::{Authority, Lifetimes};

pub fn holding(metadata: ObjectMeta, files: impl IntoIterator<Item = (&'static str, impl Into<Vec<u8>>)>) -> Secret {
    let data = files.into_iter().map(|(name, text)| (name.to_owned(), ByteString(text.into()))).collect();
    Secret { metadata, data: Some(data), ..Secret::default() }
}

pub fn reader(secret: &Secret) -> impl Fn(&'static str) -> Result<String> {
    |name| {
        let bytes = secret.data.as_ref().and_then(|data| data.get(name));
        let bytes = bytes.with_context(|| format!("the Secret {} has no {name}", secret.name_any()))?;
        Ok(String::from_utf8(bytes.0.clone())?)
    }
}

/// The authority in `secret`, after any renewal that is due.
pub async fn renewed_authority(api: &Api<Secret>, secret: &Secret, lifetimes: Lifetimes) -> Result<Authority> {
    let authority = Authority::from_file(reader(secret))?;
    let Some(renewed) = authority.renewed(lifetimes, OffsetDateTime::now_utc())? else { return Ok(authority) };
    save(api, &holding(secret.metadata.clone(), [renewed.file()])).await?;
    tracing::info!(namespace = secret.namespace(), name = secret.name_any(), "renewed a certificate authority");
    Ok(renewed)
}

/// Creates the Secret, or replaces the version that its metadata was read from. Of two racing writers, one fails.
pub async fn save(api: &Api<Secret>, secret: &Secret) -> kube::Result<Secret> {
    match secret.resource_version() {
        Some(_) => api.replace(&secret.name_any(), &PostParams::default(), secret).await,
        None => api.create(&PostParams::default(), secret).await,
    }
}
