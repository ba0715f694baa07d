//! Metrics and spans. No label or attribute ever holds a key or a value of a row.

mod gauges;
mod operation;
mod spans;
mod traffic;

pub use gauges::render;
pub use operation::Operation;
pub use spans::{SpanOptions, Spans};
pub use traffic::TRAFFIC;
