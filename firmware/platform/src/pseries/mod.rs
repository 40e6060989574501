//! The platform `pseries`: a partition of an IBM POWER machine, after CHRP and PAPR, as far as a
//! bootloader and a kernel's first steps see it (docs/powerpc.md).

mod negotiation;
mod reboot;
mod rtas;

use alloc::rc::Rc;

use okvm_abi::quirk::Quirk;
use okvm_forth::{Addr, Result};
use okvm_ieee1275::{
    Firmware,
    device::{Node, Phandle, RootCells},
    platform::BootSearch,
};
use okvm_powerpc::{Model, Registers};

use crate::{
    foreign,
    powerpc::{Board, Cpu, Emulator, PowerPc},
};

const PROCESSOR: Model = Model::POWER9;
/// The root's model under `ibm-names`.
const IBM_MODEL: &str = "IBM,8408-E8E";

/// Where `load` looks on a disk with no PReP partition: CHRP's boot script, and then GRUB.
const BOOT_FILES: [&str; 5] = [
    "\\ppc\\bootinfo.txt",
    "\\bootinfo.txt",
    foreign::POWERPC_GRUB[0],
    foreign::POWERPC_GRUB[1],
    foreign::POWERPC_GRUB[2],
];

struct Pseries;

/// The platform on this machine.
pub fn platform(emulator: Rc<dyn Emulator>) -> PowerPc {
    PowerPc::new(&Pseries, emulator)
}

impl Board for Pseries {
    fn cpu(&self) -> Cpu {
        Cpu { model: PROCESSOR, name: "PowerPC,POWER9", time_base_hz: 512_000_000 }
    }

    fn starts_mapped(&self) -> bool {
        false
    }

    fn root_cells(&self) -> RootCells {
        RootCells::Two
    }

    /// GRUB would not search the tree for disks under a model that starts with `IBM`.
    fn describe_root(&self, root: &mut Node) {
        root.set_string("device_type", "chrp")
            .set_string("model", "okvm pSeries")
            .set_string("compatible", "okvm,pseries");
    }

    fn install(&self, f: &mut Firmware) -> Result {
        if f.host.plan.quirks.has(Quirk::IbmNames) {
            f.host.tree[Phandle::ROOT]
                .set_string("model", IBM_MODEL)
                .set_string("compatible", IBM_MODEL);
        }
        negotiation::install(f);
        reboot::publish(f);
        rtas::add_node(f)
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["quiesce", negotiation::METHOD, rtas::METHOD, "get-time", "set-time", "vscsi-report-luns"]
    }

    /// SLOF's name for the console, which GRUB's tests use.
    fn aliases(&self) -> &'static [(&'static str, &'static str)] {
        &[("hvterm", "ttya")]
    }

    fn boot_search(&self) -> BootSearch {
        BootSearch {
            files: &BOOT_FILES,
            foreign_files: &foreign::X86_GRUB,
            prefers_prep: true,
            is_apple: false,
        }
    }

    fn load_base(&self) -> Addr {
        Addr(0x4000)
    }

    fn hypercall(&self, f: &mut Firmware, registers: &mut Registers) -> Result<bool> {
        rtas::hypercall(f, registers)
    }
}
