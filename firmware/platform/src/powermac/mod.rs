//! The platform `powermac`: a New World Power Macintosh with a G4, as far as a bootloader and a
//! kernel's first steps see it (docs/powermac.md).

use alloc::rc::Rc;

use okvm_forth::{Addr, Result};
use okvm_ieee1275::{
    Firmware,
    device::{self, Node, Phandle, RootCells, property},
    platform::BootSearch,
    startup,
};
use okvm_powerpc::Model;

use crate::{
    foreign,
    powerpc::{Board, Cpu, Emulator, PowerPc},
};

const BUS_HZ: u32 = 100_000_000;

/// Where `load` looks: for the blessed folder's boot script, and then for what suits any PowerPC.
const BOOT_FILES: [&str; 5] = [
    "\\\\:tbxi",
    "\\ppc\\bootinfo.txt",
    foreign::POWERPC_GRUB[0],
    foreign::POWERPC_GRUB[1],
    foreign::POWERPC_GRUB[2],
];

/// A bit for each key of an Apple keyboard.
const KEY_MAP_SIZE: u32 = 32;

struct Powermac;

/// Gives the line that stands for `keyboard` the method by which loaders see which keys are held
/// down. On a serial line none ever is.
fn add_key_map(f: &mut Firmware) -> Result {
    let (line, map) = (device::find(f, "ttya")?, f.new_system_buffer(KEY_MAP_SIZE));
    device::add_method(f, line, "get-key-map", move |f| {
        f.memory.fill(map.addr, map.len, 0)?;
        f.stack.push(map.addr)
    });
    Ok(())
}

/// The platform on this machine.
pub fn platform(emulator: Rc<dyn Emulator>) -> PowerPc {
    PowerPc::new(&Powermac, emulator)
}

impl Board for Powermac {
    fn cpu(&self) -> Cpu {
        Cpu { model: Model::G4, name: "PowerPC,G4", time_base_hz: BUS_HZ / 4 }
    }

    fn starts_mapped(&self) -> bool {
        true
    }

    fn root_cells(&self) -> RootCells {
        RootCells::One
    }

    fn describe_root(&self, root: &mut Node) {
        root.set_string("device_type", "bootrom")
            .set_string("model", "okvm PowerMac")
            .set("compatible", property::strings(["okvm,powermac", "MacRISC", "Power Macintosh"]));
    }

    fn install(&self, f: &mut Firmware) -> Result {
        f.host.tree[Phandle::ROOT].set_int("clock-frequency", BUS_HZ);
        // Loaders tell a New World machine by the digit here.
        let openprom = device::standard_node(&f.host.tree, "openprom");
        f.host.tree[openprom].set_string("model", "OpenFirmware 3");
        startup::on_probe(f, add_key_map);
        Ok(())
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["quiesce", "get-time", "set-time", "get-key-map"]
    }

    fn aliases(&self) -> &'static [(&'static str, &'static str)] {
        &[("hd", "disk"), ("hd", "host"), ("cd", "cdrom"), ("enet", "net"), ("keyboard", "ttya")]
    }

    fn boot_search(&self) -> BootSearch {
        BootSearch {
            files: &BOOT_FILES,
            foreign_files: &foreign::X86_GRUB,
            prefers_prep: false,
            is_apple: true,
        }
    }

    fn load_base(&self) -> Addr {
        Addr(0x80_0000)
    }
}
