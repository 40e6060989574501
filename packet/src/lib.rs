//! The packets of network booting, for the firmware's client and the monitor's server. Every parser
//! takes untrusted bytes, and gives `None` for what is damaged or of no use to either.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

pub mod bootp;
mod frame;
mod inbox;
mod mac;
pub mod tftp;

pub use frame::{Body, Frame, MAX_FRAME, Station};
pub use inbox::Inbox;
pub use mac::Mac;

/// The `N` bytes at `offset`.
fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

fn doublet(bytes: &[u8], offset: usize) -> Option<u16> {
    field(bytes, offset).map(u16::from_be_bytes)
}

/// What comes before the first zero byte.
fn until_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}
