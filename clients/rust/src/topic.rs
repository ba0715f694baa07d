//! Numbered messages that every pod can replay and follow.

use std::marker::PhantomData;
use std::sync::Arc;

use futures::{Stream, stream};
use http::Method;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::events::Events;
use crate::queue::Id;
use crate::{Client, Request, Result};

pub struct Topic<T> {
    client: Client,
    pub(crate) name: Arc<str>,
    body: PhantomData<fn() -> T>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Message<T> {
    pub id: u64,
    pub body: T,
    #[serde(default)]
    pub tags: Vec<String>,
}

impl<T> Topic<T> {
    pub(crate) fn new(client: Client, name: &str) -> Self {
        Topic { client, name: name.into(), body: PhantomData }
    }

    fn messages(&self, method: Method) -> Request {
        self.client.request(method, &["topics", &self.name, "messages"])
    }
}

impl<T: DeserializeOwned + Serialize> Topic<T> {
    /// Gives the message's id.
    pub async fn publish(&self, body: &T, tags: &[&str]) -> Result<u64> {
        let message = json!({"body": serde_json::to_value(body)?, "tags": tags});
        Ok(self.messages(Method::POST).json(&message)?.call::<Id>().await?.id.cast_unsigned())
    }

    /// Those with any of `tags`, from the oldest or after an id. It resumes by itself, or ends with `history_gone`.
    pub fn follow(&self, after: Option<u64>, tags: &[&str]) -> impl Stream<Item = Result<Message<T>>> + use<T> {
        let request = tags
            .iter()
            .fold(self.messages(Method::GET).parameter("follow", true), |request, tag| request.parameter("tag", tag));
        stream::try_unfold(Events::new(request, after), |mut events| async {
            loop {
                let event = events.next().await?;
                if event.name == "message" {
                    return Ok(Some((event.data()?, events)));
                }
            }
        })
    }
}
