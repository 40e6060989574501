//! IEEE 802 addresses.

use core::{fmt, str::FromStr};

/// A 48-bit hardware address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// Every station.
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// Whether it can be one station's own.
    pub fn is_individual(self) -> bool {
        self.0[0] & 1 == 0 && self != Self::default()
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02x}", self.0[0])?;
        self.0[1..].iter().try_for_each(|byte| write!(f, ":{byte:02x}"))
    }
}

impl FromStr for Mac {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "it must be six bytes, such as 52:54:00:12:34:56";
        let is_byte = |part: &str| part.len() <= 2 && part.bytes().all(|c| c.is_ascii_hexdigit());
        let byte = |part: &str| u8::from_str_radix(part, 16).ok().filter(|_| is_byte(part));
        let bytes: Option<alloc::vec::Vec<_>> = text.trim().split([':', '-']).map(byte).collect();
        let mac = Self(bytes.and_then(|bytes| bytes.try_into().ok()).ok_or(FORM)?);
        mac.is_individual()
            .then_some(mac)
            .ok_or("a card's address has an even first byte, and is not all zero")
    }
}
