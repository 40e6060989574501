//! The address of one of the host's PCI functions.

use std::{fmt, str::FromStr};

/// Domain, bus, device and function. It is shown as the kernel names it: `0000:03:00.0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HostAddress {
    domain: u32,
    bus: u8,
    device: u8,
    function: u8,
}

impl HostAddress {
    /// The function's number in its slot.
    pub fn function(self) -> u8 {
        self.function
    }

    /// Function 0 of the same slot.
    pub fn first_function(self) -> Self {
        Self { function: 0, ..self }
    }

    fn parse(text: &str) -> Option<Self> {
        let text = text.trim().trim_end_matches('/').rsplit('/').next()?.to_ascii_lowercase();
        let text = text.strip_prefix("pci").map_or(&*text, |rest| rest.get(1..).unwrap_or(rest));
        let hex = |digits: &str| {
            u32::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
        };
        let (slot, function) = text.rsplit_once(['.', '_'])?;
        let (domain, bus, device) = match slot.split([':', '_']).collect::<Vec<_>>()[..] {
            [bus, device] => ("0", bus, device),
            [domain, bus, device] => (domain, bus, device),
            _ => return None,
        };
        Some(Self {
            domain: hex(domain)?,
            bus: hex(bus)?.try_into().ok()?,
            device: hex(device).filter(|&device| device < 32)? as u8,
            function: hex(function).filter(|&function| function < 8)? as u8,
        })
    }
}

/// Takes what `lspci`, `lshw` and `virsh` print, and a path in sysfs.
impl FromStr for HostAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text)
            .ok_or("a PCI address is like 03:00.0 or 0000:03:00.0; `okvm vfio list` shows them")
    }
}

impl fmt::Display for HostAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}:{:02x}:{:02x}.{}", self.domain, self.bus, self.device, self.function)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_read_as_other_tools_print_them() {
        for text in [
            "0000:0a:1f.7",
            " 0A:1F.7\n",
            "a:1f.7",
            "00000000:0A:1F.7",
            "pci@0000:0a:1f.7",
            "pci_0000_0a_1f_7",
            "/sys/bus/pci/devices/0000:0a:1f.7/",
        ] {
            assert_eq!(text.parse::<HostAddress>().unwrap().to_string(), "0000:0a:1f.7");
        }
        assert_eq!("10000:1:0.0".parse::<HostAddress>().unwrap().to_string(), "10000:01:00.0");
        for text in ["", "8086:100e", "03:00", "3.0", "03:20.0", "03:00.8", "100:00.0", "pcié"] {
            assert!(text.parse::<HostAddress>().is_err(), "{text}");
        }
    }
}
