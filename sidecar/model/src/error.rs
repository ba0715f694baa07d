//! Errors that are answers: every member would give the same one, and its code says what to do next.

use std::fmt;

use serde::Deserialize;

use crate::{Code, Error, excerpt};

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Code {
    pub fn because(self, detail: impl Into<String>) -> Error {
        Error { code: self.into(), detail: detail.into() }
    }

    /// The stable name that clients match on, such as `unknown_table`.
    pub fn name(self) -> String {
        self.as_str_name().to_ascii_lowercase()
    }

    pub fn http_status(self) -> u16 {
        match self {
            Code::Malformed => 400,
            Code::Forbidden => 403,
            Code::UnknownRoute | Code::UnknownTable | Code::RowNotFound | Code::NotFound | Code::QueueEmpty => 404,
            Code::MethodNotAllowed => 405,
            Code::Conflict | Code::Duplicate => 409,
            Code::HistoryGone | Code::AnswerGone => 410,
            Code::PreconditionFailed => 412,
            Code::TooLarge => 413,
            Code::SchemaMismatch
            | Code::InvalidSchema
            | Code::OutOfRange
            | Code::OverBudget
            | Code::IdempotencyMismatch => 422,
            Code::Overloaded => 429,
            Code::Internal => 500,
            Code::PluginFailed => 502,
            Code::Unavailable => 503,
            Code::OutcomeUnknown => 504,
            Code::DiskFull => 507,
        }
    }
}

impl Error {
    /// Says where in a request the fault is.
    pub fn at(self, place: impl fmt::Display) -> Error {
        Error { detail: format!("{place}: {}", self.detail), ..self }
    }
}

impl From<podtable_cel::Error> for Error {
    fn from(error: podtable_cel::Error) -> Error {
        let code = match error {
            podtable_cel::Error::Malformed(_) => Code::Malformed,
            podtable_cel::Error::TooLarge { .. } => Code::TooLarge,
        };
        code.because(error.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.detail)
    }
}

impl std::error::Error for Error {}

/// Parses a user's JSON. The error names `what` was being read and the path to the fault.
pub fn parse_json<'a, T: Deserialize<'a>>(what: &str, json: &'a [u8]) -> Result<T> {
    // Windows tools put a byte-order mark in front of UTF-8.
    let json = json.strip_prefix(b"\xef\xbb\xbf").unwrap_or(json);
    // Checked at once, which costs less than string by string.
    let json = str::from_utf8(json)
        .map_err(|_| Code::Malformed.because(format!("{what} is not UTF-8, which JSON must be")))?;
    serde_json::from_str(json).map_err(|error| {
        // Tracking the path costs time, so only a failed parse pays for it.
        let traced = serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(json));
        let place = match traced {
            Err(traced) if error.is_data() && traced.path().iter().len() > 0 => format!(" at {}", traced.path()),
            _ => String::new(),
        };
        let expectation = if error.is_data() { "is not valid" } else { "is not valid JSON" };
        Code::Malformed.because(format!("{what} {expectation}{place}: {}", excerpt(&error.to_string(), 400)))
    })
}
