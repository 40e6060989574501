//! Finds a device's structures in its PCI capabilities (virtio 1.2, section 4.1.4).

use okvm_abi::virtio::capability;
use okvm_ieee1275::{
    Firmware, device,
    forth::{Result, throw},
};

use crate::pci::{
    address::Space,
    config::{CAPABILITIES, FIRST_BAR, Function},
};

/// How many capabilities configuration space can hold. A faulty list may be a ring.
const MAX_CAPABILITIES: usize = 48;
const LAST_BAR: u8 = 5;

/// Where one structure is.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) space: Space,
    /// The BAR's register.
    pub(super) register: u8,
    pub(super) offset: u32,
    pub(super) len: u32,
}

/// The first usable structure of each type that a driver which polls needs.
pub(super) struct Structures {
    pub(super) common: Place,
    pub(super) notify: Place,
    pub(super) notify_multiplier: u32,
    pub(super) device: Place,
}

pub(super) fn find(f: &mut Firmware, function: Function) -> Result<Structures> {
    let mut read = |register: u8| -> Result<u32> {
        device::call_parent(f, "config-l@", &[(function.0 | u32::from(register & 0xfc)).into()])
            .map(|[value]| value as u32)
    };
    let (mut found, mut notify_multiplier) = ([None::<Place>; 3], 0);
    let mut next = read(CAPABILITIES)? as u8;
    for _ in 0..MAX_CAPABILITIES {
        let at = next & 0xfc;
        if at == 0 {
            break;
        }
        let [id, link, _, kind] = read(at)?.to_le_bytes();
        next = link;
        let kinds = [capability::COMMON, capability::NOTIFY, capability::DEVICE];
        let wanted = kinds.iter().position(|&it| it == kind && id == capability::ID);
        let Some(index) = wanted.filter(|&index| found[index].is_none()) else { continue };
        let [bar, offset, len] = [capability::BAR, capability::OFFSET, capability::LENGTH]
            .map(|field| read(at.saturating_add(field)));
        let bar @ ..=LAST_BAR = bar? as u8 else { continue };
        let register = FIRST_BAR + 4 * bar;
        let space = match found.iter().flatten().find(|place| place.register == register) {
            Some(neighbour) => neighbour.space,
            None if read(register)? & 1 != 0 => Space::Io,
            None => Space::Memory32,
        };
        found[index] = Some(Place { space, register, offset: offset?, len: len? });
        if kind == capability::NOTIFY {
            notify_multiplier = read(at.saturating_add(capability::EXTRA))?;
        }
    }
    let [Some(common), Some(notify), Some(device)] = found else {
        throw!(UNSUPPORTED, "the device has no virtio 1.x interface");
    };
    Ok(Structures { common, notify, notify_multiplier, device })
}
