//! Work that one consumer at a time takes and acknowledges.

use std::fmt::Display;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use http::Method;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::table::duration;
use crate::{Client, Request, Result};

const LONG_POLL: Duration = Duration::from_secs(20);

pub struct Queue<T> {
    client: Client,
    pub(crate) name: Arc<str>,
    body: PhantomData<fn() -> T>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Delivery<T> {
    pub id: i64,
    pub body: T,
    pub receipt: String,
    /// One the first time.
    pub deliveries: u32,
}

#[derive(Deserialize)]
pub(crate) struct Id {
    pub id: i64,
}

impl<T> Clone for Queue<T> {
    fn clone(&self) -> Self {
        Queue::new(self.client.clone(), &self.name)
    }
}

impl<T> Queue<T> {
    pub(crate) fn new(client: Client, name: &str) -> Self {
        Queue { client, name: name.into(), body: PhantomData }
    }

    fn post(&self, route: &str, body: Value) -> Request {
        self.client.request(Method::POST, &["queues", &self.name, route]).body(body.to_string())
    }

    async fn take_as<B: DeserializeOwned>(
        &self,
        most: u32,
        wait: Duration,
        lease: Option<Duration>,
    ) -> Result<Vec<Delivery<B>>> {
        #[derive(Deserialize)]
        struct Taken<B> {
            messages: Vec<Delivery<B>>,
        }
        let request =
            self.post("take", json!({"max": most, "wait": duration(wait), "visibilityTimeout": lease.map(duration)}));
        Ok(request.patience(wait.saturating_add(LONG_POLL)).call::<Taken<B>>().await?.messages)
    }

    pub async fn ack(&self, receipt: &str) -> Result<()> {
        self.post("ack", json!({"receipt": receipt})).call::<IgnoredAny>().await.map(drop)
    }

    /// The message goes to the rear, after `delay`.
    pub async fn reject(&self, receipt: &str, delay: Duration) -> Result<()> {
        self.post("reject", json!({"receipt": receipt, "delay": duration(delay)})).call::<IgnoredAny>().await.map(drop)
    }

    pub async fn extend(&self, receipt: &str, lease: Duration) -> Result<()> {
        self.post("extend", json!({"receipt": receipt, "visibilityTimeout": duration(lease)}))
            .call::<IgnoredAny>()
            .await
            .map(drop)
    }
}

impl<T: DeserializeOwned + Serialize> Queue<T> {
    /// Gives the message's id.
    pub async fn add(&self, body: &T) -> Result<i64> {
        self.add_after(body, Duration::ZERO).await
    }

    pub async fn add_after(&self, body: &T, delay: Duration) -> Result<i64> {
        Ok(self
            .post("messages", json!({"body": serde_json::to_value(body)?, "delay": duration(delay)}))
            .call::<Id>()
            .await?
            .id)
    }

    pub async fn take(&self, most: u32, wait: Duration) -> Result<Vec<Delivery<T>>> {
        self.take_as(most, wait, None).await
    }

    /// Handles one message at a time until it is dropped. A message is kept from others while `handle` runs, and returns within
    /// `lease` if this process dies. One that fails comes again after a pause that grows to a minute.
    pub async fn work<E: Display>(
        &self,
        lease: Duration,
        mut handle: impl AsyncFnMut(Delivery<T>) -> Result<(), E>,
    ) -> Result<()> {
        loop {
            let Delivery { id, body, receipt, deliveries } =
                match self.take_as::<Box<RawValue>>(1, LONG_POLL, Some(lease)).await.map(|mut taken| taken.pop()) {
                    Ok(Some(delivery)) => delivery,
                    Err(error) if !error.may_pass() => return Err(error),
                    Err(_) => {
                        crate::request::back_off(u32::MAX).await;
                        continue;
                    }
                    Ok(None) => continue,
                };
            let handling = async {
                let body = serde_json::from_str(body.get()).map_err(|error| error.to_string())?;
                handle(Delivery { id, body, receipt: receipt.clone(), deliveries })
                    .await
                    .map_err(|error| error.to_string())
            };
            let holding = async {
                loop {
                    tokio::time::sleep(lease / 3).await;
                    self.extend(&receipt, lease).await.ok();
                }
            };
            let settled = match tokio::select! { outcome = handling => outcome, never = holding => never } {
                Ok(()) => self.ack(&receipt).await,
                Err(error) => {
                    tracing::warn!(queue = &*self.name, id, error, "a message has failed");
                    self.reject(&receipt, Duration::from_millis(250 << deliveries.min(8)).min(Duration::from_secs(60)))
                        .await
                }
            };
            // A conflict is usual: the handler may have acknowledged it in a transaction.
            if let Some(error) = settled.err().filter(|error| error.code() != Some("conflict")) {
                tracing::warn!(queue = &*self.name, id, %error, "a message will come again");
            }
        }
    }
}
