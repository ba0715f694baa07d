//! Server-sent events, across broken connections.

use http::header::HeaderName;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::request::back_off;
use crate::{Answer, Error, Request, Result};

pub(crate) struct Event {
    /// `open` stands for each new connection.
    pub name: String,
    data: Vec<u8>,
}

impl Event {
    pub fn data<T: DeserializeOwned>(&self) -> Result<T> {
        Ok(serde_json::from_slice(&self.data)?)
    }
}

pub(crate) struct Events {
    request: Request,
    pub last_id: Option<u64>,
    answer: Option<Answer>,
    buffer: Vec<u8>,
    searched: usize,
}

impl Events {
    pub fn new(request: Request, last_id: Option<u64>) -> Events {
        Events { request, last_id, answer: None, buffer: Vec::new(), searched: 0 }
    }

    /// The sidecar's revision as the connection was made.
    pub fn opened_at(&self) -> Option<u64> {
        self.answer.as_ref()?.headers().get("podtable-revision")?.to_str().ok()?.parse().ok()
    }

    /// After an error, calling it again makes a new connection.
    pub async fn next(&mut self) -> Result<Event> {
        let mut failures = 0;
        loop {
            match self.read().await.inspect_err(|_| self.answer = None) {
                Ok(Some(event)) => return Ok(event),
                Ok(None) => self.answer = None,
                Err(error) if error.may_pass() => {}
                Err(error) => return Err(error),
            }
            failures += 1;
            back_off(failures).await;
        }
    }

    async fn read(&mut self) -> Result<Option<Event>> {
        let Some(answer) = &mut self.answer else {
            let resume = |request: Request, id| request.header(HeaderName::from_static("last-event-id"), id);
            self.answer = Some(self.last_id.into_iter().fold(self.request.clone(), resume).send().await?);
            self.buffer = Vec::new();
            self.searched = 0;
            return Ok(Some(Event { name: "open".into(), data: Vec::new() }));
        };
        loop {
            let Some(end) = self.buffer[self.searched..].windows(2).position(|pair| pair == b"\n\n") else {
                self.searched = self.buffer.len().saturating_sub(1);
                let Some(chunk) = answer.chunk().await? else { return Ok(None) };
                self.buffer.extend_from_slice(&chunk);
                continue;
            };
            let text: Vec<u8> = self.buffer.drain(..std::mem::take(&mut self.searched) + end + 2).collect();
            let field = |name: &[u8]| text.split(|byte| *byte == b'\n').find_map(|line| line.strip_prefix(name));
            self.last_id = field(b"id: ").and_then(|id| str::from_utf8(id).ok()?.parse().ok()).or(self.last_id);
            match (field(b"event: "), field(b"data: ")) {
                (Some(b"resync"), Some(data)) => {
                    #[derive(Deserialize)]
                    struct Resync {
                        code: String,
                        detail: String,
                    }
                    let Resync { code, detail } = serde_json::from_slice(data)?;
                    return Err(Error::Refused { status: 410, code, detail });
                }
                (Some(name), Some(data)) => {
                    return Ok(Some(Event { name: String::from_utf8_lossy(name).into(), data: data.to_vec() }));
                }
                _ => {}
            }
        }
    }
}
