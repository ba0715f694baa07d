//! Sketches: small summaries of many items, in the formats of Apache DataSketches.
//!
//! Every voter computes the next bytes for itself, so only kinds whose results have no random part are offered. Bytes from
//! elsewhere are checked before the library reads them. The crate knows nothing of tables, and its errors are plain words.

mod count_min;
mod estimate;
mod framing;
mod item;
mod murmur;
mod spec;
mod state;

pub use estimate::Estimate;
pub use item::Item;
pub use spec::{Shape, SketchKind, SketchSpec};
pub use state::Sketch;
