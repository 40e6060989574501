//! KVM's memory slots: guest RAM, and BARs that have plain memory behind them.

#![allow(unsafe_code)]

use std::io;

use kvm_bindings::{KVM_MEM_READONLY, kvm_userspace_memory_region};
use kvm_ioctls::VmFd;
use okvm_abi::layout::{HIGH_RAM_START, IO_APIC, Ram};
use vm_memory::{GuestMemoryBackend, GuestMemoryRegion};

use crate::{
    Error,
    error::Context,
    memory::Memory,
    pci::{ROM_BAR, Window},
};

/// Low and high RAM come before.
const FIRST_BAR_SLOT: usize = 2;

/// Keeps alive all memory that KVM has been told of. It must outlive the processor.
pub(super) struct Slots {
    _ram: Memory,
    bars: Vec<Option<Window>>,
}

const LARGE_PAGE: u64 = 2 << 20;

/// Says which page size a part of a region should have. A refusal only costs time or memory.
fn advise(region: &vm_memory::GuestRegionMmap, part: std::ops::Range<u64>, advice: libc::c_int) {
    let start = region.as_ptr().wrapping_add(part.start as usize);
    // SAFETY: the part is within a mapping of ours, and the advice keeps its contents.
    unsafe { libc::madvise(start.cast(), (part.end - part.start) as usize, advice) };
}

impl Slots {
    pub(super) fn new(vm: &VmFd, memory: &Memory, ram: Ram) -> Result<Self, Error> {
        for (slot, region) in memory.iter().enumerate() {
            // A fault for each 4 KiB would dominate loading a kernel. But the firmware and the
            // ACPI tables touch their RAM sparsely, and large pages there double an idle machine.
            advise(region, 0..region.len(), libc::MADV_NOHUGEPAGE);
            let is_low = region.start_addr().0 == 0;
            let for_clients =
                if is_low { LARGE_PAGE..ram.firmware().start } else { 0..region.len() };
            advise(region, for_clients, libc::MADV_HUGEPAGE);
            let slot = kvm_userspace_memory_region {
                slot: slot as u32,
                flags: 0,
                guest_phys_addr: region.start_addr().0,
                memory_size: region.len(),
                userspace_addr: region.as_ptr() as u64,
            };
            // SAFETY: `_ram` keeps the mapping, which Rust reaches only by volatile accesses.
            unsafe { vm.set_user_memory_region(slot) }.map_err(|error| Error::Memory {
                mib: ram.size() >> 20,
                cause: io::Error::from(error).to_string(),
            })?;
        }
        Ok(Self { _ram: memory.clone(), bars: Vec::new() })
    }

    /// Makes the slots match `windows`. One that KVM refuses, because it overlaps another or is not
    /// whole pages, is left to the bus, which serves it an exit at a time.
    pub(super) fn map_bars(&mut self, vm: &VmFd, mut windows: Vec<Window>) -> Result<(), Error> {
        for (index, entry) in self.bars.iter_mut().enumerate() {
            let Some(old) = entry else { continue };
            let same =
                |new: &Window| (new.at, new.bar, &new.range) == (old.at, old.bar, &old.range);
            if let Some(kept) = windows.iter().position(same) {
                windows.swap_remove(kept);
                continue;
            }
            remove(vm, FIRST_BAR_SLOT + index).to("unmap a BAR")?;
            *entry = None;
        }
        windows.into_iter().for_each(|window| self.map(vm, window));
        Ok(())
    }

    /// Closing a virtual machine waits for a grace period of some 15 ms that began with its
    /// interrupt controllers. Removing a slot makes the kernel hurry that period.
    pub(super) fn hasten_close(&self, vm: &VmFd) {
        let _ = remove(vm, 0);
    }

    #[cfg(test)]
    pub(super) fn bar_count(&self) -> usize {
        self.bars.iter().flatten().count()
    }

    fn map(&mut self, vm: &VmFd, window: Window) {
        // A slot would hide the interrupt controllers.
        let is_clear = window.range.end <= IO_APIC || window.range.start >= HIGH_RAM_START;
        let Some(memory) = window.memory.as_ref().filter(|_| is_clear) else { return };
        let index = self.bars.iter().position(Option::is_none).unwrap_or_else(|| {
            self.bars.push(None);
            self.bars.len() - 1
        });
        let slot = kvm_userspace_memory_region {
            slot: (FIRST_BAR_SLOT + index) as u32,
            flags: if window.bar == ROM_BAR { KVM_MEM_READONLY } else { 0 },
            guest_phys_addr: window.range.start,
            memory_size: (window.range.end - window.range.start).min(memory.size() as u64),
            userspace_addr: memory.as_ptr() as u64,
        };
        // SAFETY: the slot lies within the mapping, which `bars` keeps until the slot is removed.
        if unsafe { vm.set_user_memory_region(slot) }.is_ok() {
            self.bars[index] = Some(window);
        }
    }
}

fn remove(vm: &VmFd, slot: usize) -> Result<(), kvm_ioctls::Error> {
    let empty = kvm_userspace_memory_region { slot: slot as u32, ..Default::default() };
    // SAFETY: a slot of no size is a removal, and names no memory.
    unsafe { vm.set_user_memory_region(empty) }
}
