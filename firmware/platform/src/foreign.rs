//! Programs for another platform: where they are found, and what is said of them.

use alloc::{format, string::String};

use elf::abi;
use okvm_abi::platform::Platform;
use okvm_forth::{Error, error};
use okvm_ieee1275::client::load;

/// Where `grub-install` puts its x86 core, on a root or a boot partition, and where
/// `grub-mkrescue` does.
pub(crate) const X86_GRUB: [&str; 3] = [
    "\\boot\\grub\\i386-ieee1275\\core.elf",
    "\\grub\\i386-ieee1275\\core.elf",
    "\\boot\\grub\\ofwx86.elf",
];

/// The same for PowerPC.
pub(crate) const POWERPC_GRUB: [&str; 3] = [
    "\\boot\\grub\\powerpc-ieee1275\\core.elf",
    "\\grub\\powerpc-ieee1275\\core.elf",
    "\\boot\\grub\\powerpc.elf",
];

fn processor(machine: u16) -> String {
    String::from(match machine {
        abi::EM_386 => "x86",
        abi::EM_X86_64 => "x86-64",
        abi::EM_PPC => "PowerPC",
        abi::EM_PPC64 => "64-bit PowerPC",
        abi::EM_SPARC | abi::EM_SPARC32PLUS | abi::EM_SPARCV9 => "SPARC",
        abi::EM_ARM => "ARM",
        abi::EM_AARCH64 => "AArch64",
        abi::EM_RISCV => "RISC-V",
        abi::EM_MIPS => "MIPS",
        abi::EM_S390 => "S/390",
        other => return format!("machine type {other}"),
    })
}

pub(crate) fn refuse(what: String, home: Option<Platform>) -> Error {
    let advice = home.map(|home| format!("; start okvm with --platform {}", home.name()));
    Error::new(error::UNSUPPORTED, what + &advice.unwrap_or_default())
}

/// Refuses an ELF file for `machine` on a platform whose processor is `own`.
pub(crate) fn elf(machine: u16, own: &str) -> Error {
    let what = format!("the ELF file is for another processor ({}), not {own}", processor(machine));
    refuse(what, Platform::for_elf(machine))
}

/// As `Platform::program_length`: a program needs only its head, to be refused.
pub(crate) fn length(head: &[u8]) -> Option<u64> {
    Platform::for_program(head).map(|_| head.len() as u64)
}

/// Refuses a file that is not ELF, and is a program of the platform `home`.
pub(crate) fn program(home: Option<Platform>, own: &str) -> Error {
    let what = if home == Some(Platform::Pc) { "a Linux kernel" } else { "an XCOFF program" };
    refuse(format!("the file is {what} for another processor, not {own}"), home)
}

/// As `Platform::dead_end`: a SPARC program, at which a boot from a Sun disk ends.
pub(crate) fn sparc(head: &[u8]) -> Option<String> {
    let format = match head {
        // The header of SunOS.
        [_, 0x03, 0x01, 0x07 | 0x08 | 0x0b, ..] => "a.out".into(),
        _ => {
            let header = load::elf::parse_header(head).ok()?;
            (processor(header.e_machine) == "SPARC").then_some(())?;
            format!("ELF, entry point {:#x}", header.e_entry)
        }
    };
    Some(format!("a SPARC program ({format}), since okvm has no SPARC processor"))
}
