//! Why an expression does not compile. What goes wrong while one is evaluated is a [`Trouble`](crate::Trouble).

use crate::excerpt;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Malformed(String),
    #[error("the expression has {actual} {unit}; the limit is {limit}")]
    TooLarge { actual: usize, limit: usize, unit: &'static str },
}

impl Error {
    pub fn malformed(fault: impl ToString) -> Error {
        Error::Malformed(excerpt(&fault.to_string(), 400))
    }
}
