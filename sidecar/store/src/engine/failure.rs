//! The two ways in which work on a copy can fail.

use podtable_model::{Code, Error};
use rocksdb::ErrorKind;

/// Trouble with this member's own files. Other members would not share it, so it must never become a command's answer.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("RocksDB failed: {0}")]
    Rocks(#[from] rocksdb::Error),
    #[error("the data folder is not usable: {0}")]
    Io(#[from] std::io::Error),
    #[error("stored data is damaged: {0}")]
    Damaged(String),
    /// Going on without it would leave this member with other rows than the rest.
    #[error("{0}, which this release does not know; upgrade this member")]
    Unknown(String),
    /// Nothing has been done, and it is to be tried again where it may take its time.
    #[error("an edit has turned out not to be brief")]
    NotBrief,
}

impl Fault {
    pub fn is_lack_of_space(&self) -> bool {
        use std::io::ErrorKind::{QuotaExceeded, StorageFull};
        match self {
            // RocksDB passes on only the system's words.
            Fault::Rocks(error) => {
                ["No space left", "quota exceeded"].iter().any(|words| error.as_ref().contains(words))
            }
            Fault::Io(error) => matches!(error.kind(), StorageFull | QuotaExceeded),
            Fault::Damaged(_) | Fault::Unknown(_) | Fault::NotBrief => false,
        }
    }

    /// Whether the files are wrong, rather than out of reach.
    pub fn is_damage(&self) -> bool {
        let in_rocks = |error: &rocksdb::Error| {
            matches!(error.kind(), ErrorKind::Corruption | ErrorKind::InvalidArgument)
                || error.as_ref().contains("No such file")
        };
        match self {
            Fault::Rocks(error) => in_rocks(error),
            Fault::Io(error) => {
                let inner = error.get_ref().and_then(|inner| inner.downcast_ref());
                error.kind() == std::io::ErrorKind::InvalidData || inner.is_some_and(in_rocks)
            }
            Fault::Damaged(_) => true,
            Fault::Unknown(_) | Fault::NotBrief => false,
        }
    }
}

/// For what was checked when it was written.
pub(crate) fn damaged(error: Error) -> Fault {
    Fault::Damaged(error.detail)
}

impl From<prost::DecodeError> for Fault {
    fn from(error: prost::DecodeError) -> Self {
        Fault::Damaged(error.to_string())
    }
}

impl From<serde_json::Error> for Fault {
    fn from(error: serde_json::Error) -> Self {
        Fault::Damaged(error.to_string())
    }
}

#[derive(Debug)]
pub(crate) enum Failure {
    /// Every member would answer the same.
    Refused(Error),
    Fault(Fault),
}

impl Failure {
    /// For callers outside this crate: the inner error is an answer.
    pub fn sort<T>(outcome: Result<T, Failure>) -> Result<Result<T, Error>, Fault> {
        match outcome {
            Ok(output) => Ok(Ok(output)),
            Err(Failure::Refused(error)) => Ok(Err(error)),
            Err(Failure::Fault(fault)) => Err(fault),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Failure::Refused(error)
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Failure::Fault(fault)
    }
}

/// For a part of a request that is empty, as one from a later release is once it has been decoded.
pub(crate) fn unknown(what: &str) -> Error {
    Code::Malformed.because(format!("this release of the voters does not know the {what}"))
}
