//! Booting over a network: the "network" device type (clause 3.7.4), the `obp-tftp` support package
//! (3.8.2), and `ping`. The protocols are in [`crate::netboot`].

mod adapter;
mod card;
mod package;
mod ping;

use okvm_ieee1275::{Firmware, forth::Result};

pub(crate) use adapter::{Adapter, add_adapter};

pub(crate) fn install(f: &mut Firmware) -> Result {
    f.add_group(ping::words());
    package::add(f)
}
