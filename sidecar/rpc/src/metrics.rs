//! Gauges that are read from a process's state when they are asked for.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicI64;

use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Series = Family<Vec<(&'static str, String)>, Gauge<i64, AtomicI64>>;

pub struct Exposition {
    pub registry: Registry,
    gauges: BTreeMap<&'static str, Series>,
}

impl Default for Exposition {
    fn default() -> Exposition {
        Exposition { registry: Registry::with_prefix("podtable"), gauges: BTreeMap::new() }
    }
}

impl Exposition {
    pub fn gauge(&mut self, name: &'static str, help: &str, labels: &[(&'static str, &str)], value: impl TryInto<i64>) {
        let series = self.gauges.entry(name).or_insert_with(|| {
            let series = Series::default();
            self.registry.register(name, help, series.clone());
            series
        });
        // The encoder escapes nothing.
        let labels = labels.iter().map(|(name, value)| (*name, value.replace(['"', '\\', '\n'], "_"))).collect();
        series.get_or_create(&labels).set(value.try_into().unwrap_or(i64::MAX));
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).expect("writing to a string cannot fail");
        text.replace("{} ", " ")
    }
}
