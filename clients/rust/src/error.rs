//! What can go wrong.

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// `code` is stable, such as `precondition_failed`. With `outcome_unknown` a write may have been made.
    #[error("{detail}")]
    Refused { status: u16, code: String, detail: String },
    /// Nothing was done.
    #[error("no sidecar answers at {address}: {cause}")]
    Unreachable { address: String, cause: String },
    #[error("unexpected JSON: {0}")]
    Json(#[from] serde_json::Error),
    #[error("{0}")]
    Misuse(String),
}

impl Error {
    pub(crate) fn refused(status: u16, code: &str, detail: impl ToString) -> Error {
        Error::Refused { status, code: code.to_owned(), detail: detail.to_string() }
    }

    pub fn code(&self) -> Option<&str> {
        if let Error::Refused { code, .. } = self { Some(code) } else { None }
    }

    /// Whether the same call may work later.
    pub fn may_pass(&self) -> bool {
        matches!(self, Error::Unreachable { .. } | Error::Refused { status: 429 | 503 | 504, .. })
    }
}
