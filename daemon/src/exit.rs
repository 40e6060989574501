//! Exit statuses, and the failure that carries one with its message.

use std::{fmt::Display, process::ExitCode};

use serde::{Deserialize, Serialize};

/// Why a command did not succeed, as scripts see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    /// The guest failed.
    Guest = 1,
    /// An option, the configuration or an input file is wrong.
    Input = 2,
    /// This host cannot do it.
    Host = 3,
    /// Time ran out.
    TimedOut = 124,
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(status as u8)
    }
}

/// How a command ends when it does not succeed. Each module's error converts into this.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    /// The exit status.
    pub status: Status,
    /// What the user is told.
    pub message: String,
}

impl Failure {
    /// A failure with this status and message.
    pub fn new(status: Status, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }

    /// The guest failed.
    pub fn guest(message: impl Display) -> Self {
        Self::new(Status::Guest, message)
    }

    /// An option, the configuration or an input file is wrong.
    pub fn input(message: impl Display) -> Self {
        Self::new(Status::Input, message)
    }

    /// This host cannot do it.
    pub fn host(message: impl Display) -> Self {
        Self::new(Status::Host, message)
    }
}

/// The result of a job and of what follows it whether it fails or not, such as saving a report.
/// If both fail, the job's failure counts, and the other is logged.
pub fn followed_by<T>(job: Result<T, Failure>, after: Result<(), Failure>) -> Result<T, Failure> {
    if let (Err(_), Err(second)) = (&job, &after) {
        tracing::error!("{second}");
    }
    job.and_then(|value| after.map(|()| value))
}

impl From<okvm_vmm::Error> for Failure {
    fn from(error: okvm_vmm::Error) -> Self {
        match error.blame() {
            okvm_vmm::Blame::Input => Self::input(error),
            okvm_vmm::Blame::Host => Self::host(error),
        }
    }
}
