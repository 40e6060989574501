//! A disk's serial number.

use std::{fmt, str::FromStr};

/// What virtio-blk has room for (virtio 1.2, 5.2.6).
const MAX_SERIAL: usize = 20;

/// Printable ASCII, padded with NULs. The default is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Serial(pub(crate) [u8; MAX_SERIAL]);

impl FromStr for Serial {
    type Err = String;

    /// Takes what is one word to udev, and one value to QEMU's command line and monitor.
    fn from_str(text: &str) -> Result<Self, String> {
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b",\"'\\".contains(&byte);
        if !(1..=MAX_SERIAL).contains(&text.len()) || !text.bytes().all(is_plain) {
            return Err(format!(
                "a serial number is 1 to {MAX_SERIAL} ASCII characters, with no space, comma, \
                 quote or backslash"
            ));
        }
        let mut serial = Self::default();
        serial.0[..text.len()].copy_from_slice(text.as_bytes());
        Ok(serial)
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(String::from_utf8_lossy(&self.0).trim_end_matches('\0'))
    }
}
