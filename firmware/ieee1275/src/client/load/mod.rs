//! The file at `load-base`: where it may go, and making it ready to run (clause 7.6.2).

pub(super) mod appended;
mod bootinfo;
pub mod elf;
pub(crate) mod files;
mod initrd;
mod origin;
pub(super) mod script;
pub mod segments;
pub(super) mod stages;

use alloc::{string::String, vec::Vec};

use okvm_forth::{Addr, Result, Span, throw};

use super::{check, memory, program};
use crate::{Firmware, System, device};
pub use initrd::load_initrd;
pub use origin::chosen;
use script::Script;

/// How much of a file tells its format.
pub const HEAD: u32 = 1024;
/// How much of a partition is loaded if the program in it does not tell its length.
const MAX_BARE_PROGRAM: u64 = 32 << 20;

enum Format {
    MachineCode,
    Fcode,
    Bootinfo,
    Forth,
    /// A program that [`crate::platform::Platform::dead_end`] knows.
    DeadEnd(String),
}

/// Where machine code with no header belongs, and where it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BootCode {
    /// The address of its first byte.
    pub address: u32,
    /// Its entry point.
    pub entry: u32,
}

/// Lets a `load` method tell that its file is such code.
pub fn announce(f: &mut Firmware, code: BootCode) {
    f.host.program.boot_code = Some(code);
}

fn take_back_memory(system: &mut System) {
    memory::release_program(system);
    system.program.load_area = 0..0;
    check::unloaded(system);
    system.platform.clone().unloaded(system);
}

fn unload(f: &mut Firmware) {
    program::discard(f);
    take_back_memory(&mut f.host);
}

/// Forgets the loaded program, and gives the address for the next.
pub(crate) fn prepare(f: &mut Firmware) -> Addr {
    unload(f);
    (f.host.program.load_size, f.host.program.boot_code) = (0, None);
    f.host.program.load_base
}

/// The span that a `load` method may fill with a file of `size` bytes.
pub fn check_fits(f: &Firmware, addr: Addr, size: u64) -> Result<Span> {
    let span = Span { addr, len: u32::try_from(size).unwrap_or(u32::MAX) };
    if device::check_dma(&*f.host.machine, span).is_err() {
        let end = size.saturating_add(addr.0.into());
        let advice = match end > f.host.machine.ram().firmware().start {
            true => memory::advice(end),
            false => "set another place with `ADDRESS to load-base`".into(),
        };
        throw!(NO_MEMORY, "its {size} bytes do not fit in memory at {addr}; {advice}");
    }
    Ok(span)
}

/// How much to load at `addr` from a partition that holds a program and no file system, given the
/// partition's first few KiB: the program's own length, or if it tells none, all that fits.
pub fn bare_length(f: &Firmware, addr: Addr, head: &[u8]) -> u64 {
    let room = f.host.machine.ram().firmware().start.saturating_sub(addr.0.into());
    let own = elf::length(head).or_else(|| f.host.platform.program_length(head));
    own.unwrap_or(if room == 0 { MAX_BARE_PROGRAM } else { room.min(MAX_BARE_PROGRAM) })
}

/// Takes note of a file that a device has loaded. One of no known format just stays there.
pub(crate) fn loaded(f: &mut Firmware, size: u32) -> Result {
    set_size(f, size);
    stages::note_load(f)?;
    match f.host.program.boot_code.take() {
        Some(code) => start_raw(f, code).map_err(|error| error.context("its boot code")),
        None if identify(f)?.is_some() => init_program(f),
        None => Ok(()),
    }
}

/// `load-size`
pub(crate) fn size(f: &Firmware) -> u32 {
    f.host.program.load_size
}

pub(crate) fn set_size(f: &mut Firmware, size: u32) {
    f.host.program.load_size = size;
}

/// Whether sectors that start with `head` hold a program, as a Sun boot block does.
pub fn is_boot_block(f: &Firmware, head: &[u8]) -> bool {
    script::is_fcode(head) || elf::is_elf(head) || f.host.platform.dead_end(head).is_some()
}

fn image(f: &Firmware) -> Span {
    Span { addr: f.host.program.load_base, len: f.host.program.load_size }
}

fn head(f: &Firmware) -> Result<Vec<u8>> {
    f.bytes(image(f).split(HEAD).0)
}

/// What messages call the loaded file.
fn name(f: &Firmware) -> String {
    files::shown(&f.host, &origin::chosen(f, "bootpath"))
}

fn identify(f: &Firmware) -> Result<Option<Format>> {
    let head = head(f)?;
    let (opening, dead_end) = (script::opening(&head), f.host.platform.dead_end(&head));
    Ok(Some(match () {
        () if elf::is_elf(&head) => match dead_end {
            Some(what) if stages::is_in_boot_block(f) => Format::DeadEnd(what),
            _ => Format::MachineCode,
        },
        () if f.host.platform.program_length(&head).is_some() => Format::MachineCode,
        () if script::is_fcode(&head) => Format::Fcode,
        () if bootinfo::is_bootinfo(&opening) => Format::Bootinfo,
        () if !head.is_empty() && script::is_forth(&opening, &name(f)) => Format::Forth,
        () => return Ok(dead_end.map(Format::DeadEnd)),
    }))
}

fn set_up(f: &mut Firmware, format: Format) -> Result {
    let (file, name) = (image(f), name(f));
    let script = match format {
        Format::MachineCode => {
            let state = f.host.platform.clone().load(f, file)?;
            program::start(f, state);
            return Ok(());
        }
        Format::Fcode => Script::fcode(f, file)?,
        Format::Bootinfo => match appended::split(f, file)? {
            Some((text, program)) if !bootinfo::has_script(&f.bytes(text)?) => {
                appended::unwrap(f, program)?;
                stages::note_load(f)?;
                return match identify(f)? {
                    None | Some(Format::Bootinfo) => unknown_format(f),
                    Some(format) => set_up(f, format),
                };
            }
            Some((text, _)) => {
                appended::keep(f);
                Script::bootinfo(f, text, name)?
            }
            None => Script::bootinfo(f, file, name)?,
        },
        Format::Forth => Script::forth(f, file, name)?,
        Format::DeadEnd(what) => Script::Stop(alloc::format!(
            "booting ends at {what}; its {} bytes are at load-base, {}",
            file.len,
            file.addr
        )),
    };
    program::start_script(f, script);
    Ok(())
}

/// Makes the file ready for `go`.
fn init_program(f: &mut Firmware) -> Result {
    program::check_not_running(&f.host)?;
    unload(f);
    match identify(f)? {
        Some(format) => set_up(f, format).inspect_err(|_| take_back_memory(&mut f.host)),
        // Only `init-program` itself takes any file for 32-bit machine code.
        None => start_raw(f, BootCode { address: image(f).addr.0, entry: image(f).addr.0 }),
    }
}

fn start_raw(f: &mut Firmware, BootCode { address, entry }: BootCode) -> Result {
    let Span { addr, len } = image(f);
    memory::claim(&mut f.host, address.into(), len.max(1).into(), 0, true)?;
    f.memory.copy(addr, Addr(address), len)?;
    let state = f.host.platform.clone().start_raw(f, entry.into())?;
    program::start(f, state);
    Ok(())
}

fn unknown_format(f: &Firmware) -> Result {
    if image(f).len == 0 {
        throw!(UNSUPPORTED, "nothing has been loaded");
    }
    let head = head(f)?;
    let bytes: String = head.iter().take(8).map(|byte| alloc::format!(" {byte:02x}")).collect();
    let is_text = |character: char| !character.is_control() || character.is_whitespace();
    if script::opening(&head).chars().all(is_text) {
        throw!(
            UNSUPPORTED,
            "it is text, not an ELF program; Forth source starts with a \\ comment"
        );
    }
    throw!(
        UNSUPPORTED,
        "it is not an ELF program, a Linux kernel, FCode or Forth; its first bytes are{bytes}"
    )
}

/// Fails unless the load has left a program for `go`.
pub(crate) fn check_runnable(f: &mut Firmware) -> Result {
    if program::is_valid(f) { Ok(()) } else { unknown_format(f) }
}

/// Interprets Forth source from a guest's file, which may have a byte-order mark.
pub(crate) fn include(f: &mut Firmware, name: &str, text: Span) -> Result {
    let head = f.bytes(text.split(4).0)?;
    if script::decode(&head) == head {
        return f.include(name, text);
    }
    f.include_bytes(name, &script::read_text(f, text)?)
}
