//! Reads a watch's server-sent events.

use std::io::{BufRead, BufReader, Lines};

use reqwest::blocking::{RequestBuilder, Response};
use serde_json::Value;

pub struct Events(Lines<BufReader<Response>>);

#[derive(Debug, Default)]
pub struct Event {
    pub name: String,
    pub id: Option<u64>,
    pub data: Value,
}

impl Events {
    #[track_caller]
    pub fn open(request: RequestBuilder) -> Events {
        Events::try_open(request).unwrap()
    }

    /// Fails with the status, or with zero if there was no answer.
    pub fn try_open(request: RequestBuilder) -> Result<Events, u16> {
        let response = request.send().map_err(|_| 0_u16)?;
        if response.status() != 200 {
            return Err(response.status().as_u16());
        }
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Ok(Events(BufReader::new(response).lines()))
    }
}

/// Ends when the stream does, even in the middle of a line. Keep-alives are passed over.
impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        let mut event = Event::default();
        loop {
            match self.0.next()?.ok()?.split_once(": ") {
                Some(("event", name)) => event.name = name.to_owned(),
                Some(("id", id)) => event.id = id.parse().ok(),
                Some(("data", data)) => event.data = serde_json::from_str(data).ok()?,
                Some(_) => {}
                None if event.name.is_empty() => event.id = None,
                None => return Some(event),
            }
        }
    }
}
