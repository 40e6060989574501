//! Follows a boot loader that loads Linux, which tells the firmware nothing of that.
//!
//! A loader takes minutes over a kernel on a host that interprets it and cannot run the kernel
//! anyway, so the monitor hears of one as soon as it is read.
//!
//! GRUB gives the kernel only the RAM that is free, and so neither its own heap nor the places of
//! the kernel and the initrd. It builds the boot parameters in a block that it has just claimed, and
//! reads `available` once more after they are whole. That is when the firmware completes the map.

use core::cell::RefCell;

use okvm_abi::{
    layout::HIGH_RAM_START,
    link::{LinuxLoad, Request},
};
use okvm_forth::{Addr, Cell, Result, Span, Width};
use okvm_ieee1275::{
    Firmware,
    client::{Call, Use},
};

use super::{announce, hand_over, memory_map, parameters::*};

const OFW_SIGNATURE: u64 = u32::from_le_bytes(*b"OFW ") as u64;
/// What a kernel is aligned to.
const LARGE_PAGE: u64 = 2 << 20;
/// The most that GRUB's block of parameters takes, which ends with the command line.
const MAX_BLOCK: u64 = 512 << 10;

/// What a client has done of late.
#[derive(Default)]
pub(in crate::pc) struct Loader {
    /// Where the next read starts.
    position: u64,
    /// Where the last kernel header was, and how much has been read just after it.
    kernel: Option<(u64, u64)>,
    has_read_kernel: bool,
    /// The room that the kernel of that header needs, if the loader may lack it.
    doubtful_need: Option<u64>,
    /// Its last claim, if that could hold boot parameters.
    block: Option<Span>,
}

/// Takes note of a call that a client has been served.
pub(in crate::pc) fn watch(
    f: &mut Firmware,
    loader: &RefCell<Loader>,
    call: &Call,
    results: &[Cell],
) -> Result {
    match (&*call.service, results) {
        ("seek", _) => {
            loader.borrow_mut().position =
                (call.unsigned(1)? << 32).wrapping_add(call.unsigned(2)?);
        }
        ("read", &[actual @ (1..)]) => {
            if let Some(data) = call.buffer(1)?.split(actual as u32).0.check(f, Use::Read)? {
                watch_read(f, &mut loader.borrow_mut(), data);
            }
        }
        // A loader that has found room reads on, and one that has not says so.
        ("write", _) => {
            if let Some(init_size) = loader.borrow_mut().doubtful_need.take() {
                f.host
                    .machine
                    .ask(&Request::Linux(LinuxLoad { init_size, ..LinuxLoad::default() }));
            }
        }
        ("claim", &[start]) => {
            let size = Some(call.unsigned(1)?).filter(|it| (PAGE as u64..=MAX_BLOCK).contains(it));
            let block = u32::try_from(start).ok().zip(size);
            loader.borrow_mut().block =
                block.map(|(at, size)| Span { addr: Addr(at), len: size as u32 });
        }
        ("getprop", _) => {
            let block = loader.borrow_mut().block.take_if(|block| holds_parameters(f, *block));
            block.map_or(Ok(()), |block| complete_parameters(f, block))?;
        }
        _ => {}
    }
    Ok(())
}

/// Whether the block starts with boot parameters that have their memory map.
fn holds_parameters(f: &Firmware, block: Span) -> bool {
    let load = |(offset, _): Field, width| f.memory.load(block.addr.offset(offset as u32), width);
    load(OFW_MAGIC, Width::Quadlet) == Ok(OFW_SIGNATURE)
        && load(MAGIC, Width::Quadlet) == Ok(SIGNATURE)
        && load(E820_ENTRIES, Width::Byte).is_ok_and(|count| count > 0)
}

fn complete_parameters(f: &mut Firmware, block: Span) -> Result {
    let mut bytes = f.bytes(block)?;
    let (parameters, rest) = bytes.split_at_mut(PAGE);
    let line = (0..rest.len()).step_by(PAGE).find(|&at| rest[at..].starts_with(b"BOOT_IMAGE="));
    let arguments = line.and_then(|at| rest[at..].split(|&byte| byte == 0).next());
    hand_over(f, parameters, arguments.unwrap_or_default(), Some(largest_free(f)))?;
    memory_map::complete(f, parameters);
    Ok(f.memory.write(block.addr, parameters)?)
}

/// The most that a 32-bit loader could still claim in one piece.
fn largest_free(f: &Firmware) -> u64 {
    let ranges = f.host.ram.available().filter(|free| free.end <= HIGH_RAM_START);
    ranges.map(|free| free.end - free.start).max().unwrap_or(0)
}

/// What the kernel with this header needs, if the loader may fail to find that. GRUB 2.06 can take
/// it twice, since it keeps what it has claimed for a first try.
fn doubtful_need(f: &Firmware, header: Addr) -> Option<u64> {
    let init_size = f.memory.load(header.offset(INIT_SIZE.0 as u32), Width::Quadlet).ok()?;
    (largest_free(f) < 2 * (init_size + LARGE_PAGE)).then_some(init_size)
}

fn watch_read(f: &Firmware, loader: &mut Loader, data: Span) {
    // A header alone means nothing, since a loader's cache also reads its files' neighbours.
    const CONVINCING: u64 = 128 << 10;
    const NEAR: u64 = 2 * CONVINCING;
    let is_header = |&offset: &u32| {
        let magic = data.addr.offset(offset + MAGIC.0 as u32);
        f.memory.load(magic, Width::Quadlet) == Ok(SIGNATURE)
    };
    let last = data.len.saturating_sub((MAGIC.0 + MAGIC.1) as u32 - 1);
    let header = (0..last).step_by(512).find(is_header);
    let start = loader.position;
    loader.position = start.saturating_add(data.len.into());
    if let Some(offset) = header {
        if !loader.has_read_kernel {
            loader.doubtful_need = doubtful_need(f, data.addr.offset(offset));
        }
        loader.kernel = Some((start.saturating_add(offset.into()), 0));
    } else if let Some((header, seen)) = &mut loader.kernel
        && start.wrapping_sub(*header) < NEAR
    {
        *seen += u64::from(data.len);
        if *seen >= CONVINCING {
            (loader.kernel, loader.doubtful_need, loader.has_read_kernel) = (None, None, true);
            announce(f);
        }
    }
}
