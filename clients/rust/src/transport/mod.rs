//! HTTP/1.1 to the sidecar, on connections that are kept open.
//!
//! A call writes its request and reads its answer on the caller's own task. A general HTTP client hands both to another task, which
//! costs more than the sidecar takes to answer.

mod address;
mod answer;
mod framing;
mod pool;

pub(crate) use address::Address;
pub use answer::Answer;
pub(crate) use pool::Pool;

use crate::Error;

fn lost(cause: impl std::fmt::Display) -> Error {
    Error::refused(504, "outcome_unknown", format_args!("the answer was lost: {cause}"))
}
