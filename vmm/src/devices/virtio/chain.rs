//! Turns a descriptor chain into slices of guest RAM, however the driver framed it (virtio 1.2,
//! 2.7.4).

use std::sync::Arc;

use virtio_queue::DescriptorChain;
use vm_memory::{GuestMemoryBackend, VolatileSlice};

use super::{Broken, QUEUE_SIZE};
use crate::memory::Memory;

/// One direction of a request: a run of bytes that is scattered over guest RAM.
#[derive(Default)]
pub(in crate::devices) struct Buffers<'a>(pub(super) Vec<VolatileSlice<'a>>);

/// The part of a chain that the device reads, and the part that it writes.
pub(super) fn resolve<'a>(
    memory: &'a Memory,
    chain: DescriptorChain<Arc<Memory>>,
) -> Result<(Buffers<'a>, Buffers<'a>), Broken> {
    let (mut readable, mut writable) = (Buffers::default(), Buffers::default());
    for descriptor in chain.take(QUEUE_SIZE.into()) {
        let side = match descriptor.is_write_only() {
            true => &mut writable,
            false if writable.0.is_empty() => &mut readable,
            false => return Err(Broken),
        };
        if descriptor.len() > 0 {
            let slice = memory.get_slice(descriptor.addr(), descriptor.len() as usize);
            side.0.push(slice.map_err(|_| Broken)?);
        }
        if !descriptor.has_next() {
            return Ok((readable, writable));
        }
    }
    // The chain loops, is too long, or leaves its table.
    Err(Broken)
}

impl<'a> Buffers<'a> {
    pub(super) fn len(&self) -> usize {
        self.0.iter().map(VolatileSlice::len).sum()
    }

    /// The first `count` bytes and the rest.
    pub(super) fn split_at(self, mut count: usize) -> Result<(Self, Self), Broken> {
        let (mut head, mut tail) = (Self::default(), Self::default());
        for slice in self.0 {
            let (first, second) = slice.split_at(count.min(slice.len())).map_err(|_| Broken)?;
            count -= first.len();
            head.0.extend((!first.is_empty()).then_some(first));
            tail.0.extend((!second.is_empty()).then_some(second));
        }
        if count == 0 { Ok((head, tail)) } else { Err(Broken) }
    }

    /// Copies out as much as fits.
    pub(super) fn copy_to(&self, bytes: &mut [u8]) {
        self.0.iter().fold(0, |done, slice| done + slice.copy_to(&mut bytes[done..]));
    }

    /// Copies in as much as fits, and tells how much.
    pub(super) fn copy_from(&self, bytes: &[u8]) -> usize {
        self.0.iter().fold(0, |done, slice| {
            slice.copy_from(&bytes[done..]);
            bytes.len().min(done + slice.len())
        })
    }
}
