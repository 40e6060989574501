//! Booting over a network: the "network" device type (clause 3.7.4), the `obp-tftp` support package
//! (3.8.2), and `ping`.

mod adapter;
mod arguments;
mod card;
mod discovery;
mod link;
mod package;
mod ping;
#[cfg(test)]
mod tests;
mod tftp;

use okvm_ieee1275::{Firmware, forth::Result};

pub(crate) use adapter::{Adapter, add_adapter};

pub(crate) fn install(f: &mut Firmware) -> Result {
    f.add_group(ping::words());
    package::add(f)
}
