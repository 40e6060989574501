//! The entropy device (virtio 1.2, 5.4), which passes on the host kernel's random bytes.

use super::{Broken, Buffers, VirtioDevice};

/// The most bytes that one request gets. A driver must allow for fewer than it has room for.
const MAX_ANSWER: usize = 4096;

pub(in crate::devices) struct Entropy;

impl VirtioDevice for Entropy {
    const TYPE: u16 = 4;
    const PCI_CLASS: u32 = 0x00_FF00;
    const QUEUES: u16 = 1;

    fn features(&self) -> u64 {
        0
    }

    fn configuration(&self) -> Vec<u8> {
        Vec::new()
    }

    fn serve(&mut self, _: u16, _: u64, _: Buffers, writable: Buffers) -> Result<u32, Broken> {
        let mut random = vec![0; writable.len().min(MAX_ANSWER)];
        getrandom::fill(&mut random).map_err(|_| Broken)?;
        Ok(writable.copy_from(&random) as u32)
    }
}
