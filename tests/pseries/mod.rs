//! The platform `pseries`. The conformance client checks its services.

mod crashes;
pub mod debian;
mod debugger;
mod handover;
mod loading;
mod memory_checks;
mod quirks;
mod translation;
mod waiting;

use crate::support::{Okvm, run};

/// `okvm run` on this platform.
fn pseries() -> Okvm {
    run().option("--platform", "pseries").option("--timeout", "120")
}
