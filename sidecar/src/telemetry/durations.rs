//! A histogram of how long requests take. The library's cannot be read back, which the members' figures need.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use podtable_model::{LATENCY_BOUNDS, Latencies};
use prometheus_client::encoding::{EncodeMetric, MetricEncoder, NoLabelSet};
use prometheus_client::metrics::{MetricType, TypedMetric};

#[derive(Clone, Debug, Default)]
pub struct Durations(Arc<Counts>);

#[derive(Debug, Default)]
struct Counts {
    buckets: [AtomicU64; LATENCY_BOUNDS.len() + 1],
    nanoseconds: AtomicU64,
}

impl Durations {
    pub fn observe(&self, took: Duration) {
        let seconds = took.as_secs_f64();
        self.0.buckets[LATENCY_BOUNDS.partition_point(|bound| *bound < seconds)].fetch_add(1, Relaxed);
        self.0.nanoseconds.fetch_add(took.as_nanos() as u64, Relaxed);
    }

    pub fn add_to(&self, total: &mut Latencies) {
        for (count, bucket) in total.counts.iter_mut().zip(&self.0.buckets) {
            *count += bucket.load(Relaxed);
        }
        total.seconds += Duration::from_nanos(self.0.nanoseconds.load(Relaxed)).as_secs_f64();
    }
}

impl TypedMetric for Durations {
    const TYPE: MetricType = MetricType::Histogram;
}

impl EncodeMetric for Durations {
    fn encode(&self, mut encoder: MetricEncoder) -> std::fmt::Result {
        let mut own = Latencies::default();
        self.add_to(&mut own);
        // The encoder writes the largest number as `+Inf`.
        let buckets: Vec<(f64, u64)> = LATENCY_BOUNDS.into_iter().chain([f64::MAX]).zip(own.counts).collect();
        encoder.encode_histogram::<NoLabelSet>(own.seconds, own.counts.iter().sum(), &buckets, None)
    }

    fn metric_type(&self) -> MetricType {
        Self::TYPE
    }
}

#[cfg(test)]
mod tests {
    use podtable_rpc::metrics::Exposition;
    use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

    use super::*;

    #[test]
    fn it_is_exposed_as_the_librarys_histogram_is() {
        let own = Durations::default();
        let librarys = Histogram::new(exponential_buckets(25e-6, 4.0, 10));
        for took in [0, 125, 250, 2_000, 9_000].map(Duration::from_millis) {
            own.observe(took);
            librarys.observe(took.as_secs_f64());
        }
        let mut pages = [Exposition::default(), Exposition::default()];
        pages[0].registry.register("took", "", own);
        pages[1].registry.register("took", "", librarys);
        assert_eq!(pages[0].text(), pages[1].text());
    }
}
