//! All that happens in a run, as lines of text: the faults, each call with its answer, and what the members log.

use std::fmt::{Debug, Write};
use std::path::Path;
use std::time::Duration;

use parking_lot::Mutex;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

/// Who speaks while no host is running.
pub const NEMESIS: &str = "nemesis";
/// What follows in RocksDB's message has checksums that it salts at random.
const CORRUPTION: &str = "Corruption:";

pub struct Trace {
    /// The run's folder, which is left out of the lines because it differs each time.
    folder: String,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    now: Duration,
    /// A span's id is its host's place here, plus one.
    hosts: Vec<String>,
    running: Option<usize>,
    lines: Vec<String>,
}

impl Trace {
    pub fn new(folder: &Path) -> Trace {
        Trace { folder: folder.display().to_string(), state: Mutex::default() }
    }

    pub fn set_time(&self, now: Duration) {
        self.state.lock().now = now;
    }

    pub fn time(&self) -> Duration {
        self.state.lock().now
    }

    pub fn take_lines(&self) -> Vec<String> {
        std::mem::take(&mut self.state.lock().lines)
    }
}

/// Who wrote the line.
pub fn speaker(line: &str) -> &str {
    line.split_whitespace().nth(1).unwrap_or_default()
}

/// Turmoil enters a span `node` while it runs a host. No other span is wanted.
impl Subscriber for Trace {
    fn enabled(&self, metadata: &Metadata) -> bool {
        if metadata.is_span() { metadata.name() == "node" } else { metadata.target().starts_with("podtable") }
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::DEBUG)
    }

    fn new_span(&self, span: &Attributes) -> Id {
        let mut name = String::new();
        span.record(&mut |_: &Field, value: &dyn Debug| name = format!("{value:?}").replace('"', ""));
        let hosts = &mut self.state.lock().hosts;
        let place = hosts.iter().position(|host| *host == name).unwrap_or(hosts.len());
        hosts.extend((place == hosts.len()).then_some(name));
        Id::from_u64(place as u64 + 1)
    }

    fn enter(&self, span: &Id) {
        self.state.lock().running = Some(span.into_u64() as usize - 1);
    }

    fn exit(&self, _: &Id) {
        self.state.lock().running = None;
    }

    fn event(&self, event: &Event) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| match field.name() {
            "message" => write!(text, " {value:?}").unwrap(),
            name => write!(text, " {name}={value:?}").unwrap(),
        });
        text.truncate(text.find(CORRUPTION).map_or(text.len(), |at| at + CORRUPTION.len()));

        let mut state = self.state.lock();
        let host = state.running.map_or(NEMESIS, |place| &state.hosts[place]);
        let line = format!("{:8.3} {host:9}{}", state.now.as_secs_f64(), text.replace(&self.folder, ""));
        state.lines.push(line);
    }

    fn record(&self, _: &Id, _: &Record) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}
