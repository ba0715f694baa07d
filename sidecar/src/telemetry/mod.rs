//! Metrics and spans. No label or attribute ever holds a key or a value of a row.

mod durations;
mod gauges;
mod operation;
mod spans;
mod tracing;
mod traffic;

pub use self::tracing::{CurrentSpans, SpanOptions, Tracing};
pub use gauges::render;
pub use operation::Operation;
pub use spans::Spans;
pub use traffic::TRAFFIC;
