//! Keeps the devices of stand-in cards' slots off QEMU's command line, for `hotplug`.

use std::{cmp::Reverse, collections::BTreeSet};

use okvm_abi::layout::{PciFunction, pirq};

use crate::{Device, MachineSpec};

/// The slots that hold a stand-in card, and what goes in them.
pub(super) struct CardSlots {
    pub(super) slots: BTreeSet<u8>,
    /// As for `-device`. A slot takes no further function once it has function 0.
    pub(super) devices: Vec<(PciFunction, String)>,
    /// The slots have placeholders, which keep `--qemu-device` out of them.
    has_placeholders: bool,
    /// Whether another device may need a card's PIRQ.
    pub(super) is_shared: bool,
}

impl CardSlots {
    pub(super) fn new(spec: &MachineSpec) -> Self {
        let (cards, others): (Vec<_>, Vec<_>) =
            spec.devices.iter().partition(|(_, device)| matches!(device, Device::Card(_)));
        let slots: BTreeSet<_> = cards.iter().map(|(at, _)| at.device).collect();
        let shares = |other| slots.iter().any(|&slot| pirq(slot, 0) == pirq(other, 0));
        let has_placeholders = !spec.qemu_devices.is_empty();
        let is_shared = has_placeholders || others.iter().any(|(at, _)| shares(at.device));
        Self { slots, devices: Vec::new(), has_placeholders, is_shared }
    }

    pub(super) fn is_needed(&self) -> bool {
        !self.slots.is_empty()
    }

    /// Keeps a device for later if its slot has a card. Gives any other back.
    pub(super) fn defer(&mut self, at: PciFunction, device: String) -> Option<String> {
        if !self.slots.contains(&at.device) {
            return Some(device);
        }
        self.devices.push((at, device));
        self.devices.sort_by_key(|(at, _)| Reverse(at.function));
        None
    }

    /// The slots that need a placeholder on the command line.
    pub(super) fn placeholders(&self) -> Vec<u8> {
        self.slots.iter().copied().filter(|_| self.has_placeholders).collect()
    }
}
