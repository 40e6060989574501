//! Linux kernels, started by the 32-bit entry of the kernel's x86 boot protocol.

mod loader;
mod memory_map;
mod parameters;

use alloc::vec;

use okvm_abi::{
    layout::ACPI_TABLES,
    link::{LinuxLoad, Request, Stage},
};
use okvm_forth::{Addr, Result, Span, throw};
use okvm_ieee1275::{
    Firmware,
    client::{
        load::{self, load_initrd},
        memory, quiesce_for_good,
    },
};

pub(super) use loader::{Loader, watch};
use parameters::*;

/// Where the boot parameters go. The command line follows them.
pub(super) const PARAMETERS: u32 = 0x9_0000;
/// Where a kernel that cannot be moved expects to be.
const FIXED_START: u64 = 0x10_0000;
/// The first version that tells how much memory the kernel needs: Linux 2.6.31.
const OLDEST_PROTOCOL: u64 = 0x20A;
const MAX_COMMAND_LINE: u64 = 32 << 10;

const LOADED_HIGH: u64 = 1;
const UNREGISTERED_LOADER: u64 = 0xFF;

pub(super) fn is_kernel(head: &[u8]) -> bool {
    get(head, MAGIC) == SIGNATURE
}

/// Where the part of the file that goes into memory starts, and how many paragraphs it has, of
/// which the last may be partial.
fn extent(head: &[u8]) -> (u64, u64) {
    let sectors = match get(head, SETUP_SECTS) {
        0 => 4,
        sectors => sectors,
    };
    ((sectors + 1) * 512, get(head, SYSSIZE))
}

/// How long the file is at most.
pub(super) fn length(head: &[u8]) -> u64 {
    let (start, paragraphs) = extent(head);
    start + paragraphs * 16
}

/// The part of the file that goes into memory.
fn payload(head: &[u8], image: Span) -> Result<Span> {
    let (start, paragraphs) = extent(head);
    let needed = start + paragraphs.saturating_sub(1) * 16 + 1;
    if u64::from(image.len) < needed {
        throw!(IO, "the Linux kernel is truncated: it has {} bytes, and needs {needed}", image.len);
    }
    let version = get(head, VERSION);
    if version < OLDEST_PROTOCOL || get(head, LOADFLAGS) & LOADED_HIGH == 0 {
        throw!(
            UNSUPPORTED,
            "the Linux kernel has boot protocol {}.{:02}; it must be a bzImage of 2.10 or later",
            version >> 8,
            version & 0xFF
        );
    }
    Ok(image.split(start as u32).1)
}

/// Puts the kernel, its initrd and its parameters in place, and gives the entry point.
pub(super) fn place(f: &mut Firmware, head: &[u8], image: Span) -> Result<u64> {
    let (payload, arguments) = (payload(head, image)?, load::chosen(f, "bootargs"));
    let longest = get(head, CMDLINE_SIZE).min(MAX_COMMAND_LINE);
    if arguments.len() as u64 > longest {
        throw!(STRING_OVERFLOW, "the kernel takes at most {longest} bytes of arguments");
    }
    // Wherever it starts, it unpacks itself to the address that it prefers.
    let preferred = get(head, PREF_ADDRESS);
    let start = if get(head, RELOCATABLE_KERNEL) != 0 { preferred } else { FIXED_START };
    let end = preferred.saturating_add(get(head, INIT_SIZE));
    let end = end.max(start.saturating_add(payload.len.into()));
    if end > f.host.machine.ram().firmware().start {
        let (top, advice) = (end.div_ceil(1 << 20), memory::advice(end));
        throw!(NO_MEMORY, "the kernel needs memory up to {top} MiB; {advice}");
    }
    let low = (PAGE + arguments.len() + 1) as u64;
    for (at, size) in [(start, end - start), (PARAMETERS.into(), low)] {
        memory::claim(&mut f.host, at, size, 0, true)
            .map_err(|error| error.context("the kernel cannot be placed"))?;
    }
    f.memory.copy(payload.addr, Addr(start as u32), payload.len)?;
    let initrd = load_initrd(f, &arguments, end.next_multiple_of(PAGE as u64))?;
    if !initrd.is_empty() && initrd.end - 1 > get(head, INITRD_ADDR_MAX) {
        throw!(NO_MEMORY, "the initrd ends above the highest address that the kernel allows");
    }

    let mut parameters = vec![0; PAGE];
    let header = SETUP_SECTS.0..MAGIC.0 + get(head, HEADER_JUMP) as usize;
    parameters[header.clone()].copy_from_slice(&head[header]);
    for (field, value) in [
        (ACPI_RSDP_ADDR, ACPI_TABLES),
        (TYPE_OF_LOADER, UNREGISTERED_LOADER),
        (CODE32_START, start),
        (RAMDISK_IMAGE, if initrd.is_empty() { 0 } else { initrd.start }),
        (RAMDISK_SIZE, initrd.end - initrd.start),
        (CMD_LINE_PTR, u64::from(PARAMETERS) + PAGE as u64),
    ] {
        put(&mut parameters, field, value);
    }
    memory_map::fill(f, &mut parameters);
    parameters.extend(arguments.as_bytes());
    f.write_terminated(Addr(PARAMETERS), &parameters)?;
    Ok(start)
}

/// Tells the monitor of a kernel. It ends the run if the host cannot run one.
fn announce(f: &Firmware) {
    f.host.console.line.flush();
    f.host.machine.ask(&Request::Stage(Stage::Kernel));
}

/// Gets ready for the kernel that [`place`] has put in place.
pub(super) fn prepare(f: &mut Firmware) -> Result {
    let parameters = f.bytes(Span { addr: Addr(PARAMETERS), len: PAGE as u32 })?;
    let arguments = load::chosen(f, "bootargs");
    hand_over(f, &parameters, arguments.as_bytes(), None)
}

/// Has the monitor judge whether the kernel will fit, and stops every device that could write to
/// the firmware's RAM, which the kernel is about to get.
fn hand_over(f: &mut Firmware, parameters: &[u8], arguments: &[u8], spare: Option<u64>) -> Result {
    announce(f);
    let start = get(parameters, RAMDISK_IMAGE);
    f.host.machine.ask(&Request::Linux(LinuxLoad {
        init_size: get(parameters, INIT_SIZE),
        is_placed: true,
        initrd: start..start + get(parameters, RAMDISK_SIZE),
        names_root: arguments.split(u8::is_ascii_whitespace).any(|it| it.starts_with(b"root=")),
        spare,
    }));
    quiesce_for_good(f)
}
