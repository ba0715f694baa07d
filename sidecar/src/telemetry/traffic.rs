//! What a sidecar counts as requests pass. Every series is made beforehand, so counting looks nothing up.

use std::sync::LazyLock;
use std::time::Duration;

use http::StatusCode;
use podtable_model::Requests;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;

use super::Operation;
use super::durations::Durations;

const OUTCOMES: [&str; 4] = ["ok", "refused", "overloaded", "failed"];

pub static TRAFFIC: LazyLock<Traffic> = LazyLock::new(Traffic::new);

type Labels<const COUNT: usize> = [(&'static str, &'static str); COUNT];

pub struct Traffic {
    requests: Family<Labels<2>, Counter>,
    durations: Family<Labels<1>, Durations>,
    series: Vec<([Counter; OUTCOMES.len()], Durations)>,
    pub redis_commands: Counter,
    pub sketch_updates: Counter,
}

impl Traffic {
    fn new() -> Traffic {
        let requests = Family::<Labels<2>, Counter>::default();
        let durations = Family::<Labels<1>, Durations>::default();
        let series = Operation::NAMES.map(|name| {
            let counters =
                OUTCOMES.map(|outcome| requests.get_or_create(&[("operation", name), ("outcome", outcome)]).clone());
            (counters, durations.get_or_create(&[("operation", name)]).clone())
        });
        Traffic {
            requests,
            durations,
            series: series.into(),
            redis_commands: Counter::default(),
            sketch_updates: Counter::default(),
        }
    }

    pub fn record(&self, operation: Operation, status: StatusCode, took: Duration) {
        let outcome = match status.as_u16() {
            ..400 => 0,
            429 => 2,
            400..500 => 1,
            500.. => 3,
        };
        let (counters, durations) = &self.series[operation as usize];
        counters[outcome].inc();
        durations.observe(took);
    }

    /// Watches and takes are left out, since they wait on purpose.
    pub fn requests(&self) -> Requests {
        use Operation::{Browse, Estimate, Get, Message, Query, Transaction, Write};
        let mut requests = Requests { redis_commands: self.redis_commands.get(), ..Requests::default() };
        for operation in [Get, Query, Estimate, Browse, Write, Transaction, Message] {
            let ([_, _, overloaded, failed], durations) = &self.series[operation as usize];
            durations.add_to(if operation.is_read() { &mut requests.reads } else { &mut requests.writes });
            requests.failures += overloaded.get() + failed.get();
        }
        requests
    }

    pub(super) fn register(&self, registry: &mut Registry) {
        registry.register("requests", "HTTP requests that have been answered", self.requests.clone());
        registry.register(
            "request_duration_seconds",
            "How long they took, up to the start of the answer",
            self.durations.clone(),
        );
        registry.register("redis_commands", "Commands from Redis clients", self.redis_commands.clone());
        registry.register(
            "sketch_updates",
            "Sketches that patches have added to or merged with",
            self.sketch_updates.clone(),
        );
    }
}
