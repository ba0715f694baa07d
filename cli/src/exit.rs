//! Exit codes, by what a script would do next. 2 is clap's, for wrong usage.

use std::process::ExitCode;

/// The input is at fault, and nothing was changed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unfit(pub String);

#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

fn of_status(status: u16) -> u8 {
    match status {
        404 => 3,
        400 | 413 | 422 => 4,
        409 | 412 => 5,
        429 | 503 => 6,
        504 => 7,
        _ => 1,
    }
}

pub fn code(error: &anyhow::Error) -> ExitCode {
    ExitCode::from(match (error.downcast_ref(), error.downcast_ref::<podtable_model::Error>()) {
        (Some(podtable_client::Error::Refused { status, .. }), _) => of_status(*status),
        (Some(podtable_client::Error::Unreachable { .. }), _) => of_status(503),
        (_, Some(error)) => of_status(error.code().http_status()),
        _ if error.is::<Unfit>() => of_status(422),
        _ if error.is::<Interrupted>() => 130,
        _ => 1,
    })
}
