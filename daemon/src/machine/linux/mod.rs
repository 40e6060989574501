//! Warns of an x86 Linux that will not fit in RAM, before it panics, and tells what size would do.
//!
//! A kernel needs the most while it unpacks its initrd, which it holds in both forms then.

mod initrd;

use okvm_abi::{layout::Ram, link::LinuxLoad};
use okvm_vmm::GuestRam;

const MIB: u64 = 1 << 20;
/// What Debian's 6.1 and 6.12 need for their own work by then, besides their images.
const WORKING_ROOM: u64 = 32 * MIB;
/// A kernel spends one part in so many of its RAM on keeping track of the pages.
const PAGE_BOOKS: u64 = 64;
/// Where a loader has given up on an initrd, its size is unknown. Few are larger than this.
const LARGE_INITRD: u64 = 64 * MIB;
/// A larger initrd is not copied for a look.
const LARGEST_READ: u64 = 256 * MIB;

/// Logs a warning if the kernel is short of RAM. The guest's figures may be anything.
pub fn judge(load: &LinuxLoad, ram: Ram, contents: GuestRam) {
    let packed = load.initrd.end.saturating_sub(load.initrd.start).min(ram.size());
    // The loader's heap and the firmware are in the way only until the kernel starts.
    let for_any_initrd =
        advice(needs(load.init_size, true, LARGE_INITRD, LARGE_INITRD * initrd::USUAL_RATIO));
    let large = LARGE_INITRD / MIB;
    match load.spare.map(|spare| spare / MIB) {
        _ if !load.is_placed => tracing::warn!(
            "the boot loader seems to have no room for Linux, which needs {} MiB in one piece; \
             {for_any_initrd}, which holds an initrd of {large} MiB too",
            load.init_size.div_ceil(MIB)
        ),
        Some(spare) if packed == 0 && load.names_root && spare < large => tracing::warn!(
            "the boot loader gives Linux no initrd, and had only {spare} MiB left for one; if it \
             has run out of memory, {for_any_initrd}, which holds an initrd of {large} MiB"
        ),
        _ => {
            let copy = (packed <= LARGEST_READ).then(|| contents.read(&load.initrd)).flatten();
            let unpacked =
                copy.map_or(packed * initrd::USUAL_RATIO, |it| initrd::unpacked_size(&it));
            let needed = needs(load.init_size, load.names_root, packed, unpacked);
            if needed > ram.size() {
                tracing::warn!(
                    "Linux is likely to run out of memory: with an initrd of {} MiB that unpacks to \
                     about {} MiB, it needs {} MiB and has {}; {}",
                    packed.div_ceil(MIB),
                    unpacked.div_ceil(MIB),
                    needed.div_ceil(MIB),
                    ram.size() / MIB,
                    advice(needed)
                );
            }
        }
    }
}

/// The least RAM for this kernel with such an initrd.
fn needs(init_size: u64, names_root: bool, packed: u64, unpacked: u64) -> u64 {
    // With no `root=`, the files go into a tmpfs, which may take only half of the free RAM.
    let room = if names_root { WORKING_ROOM } else { WORKING_ROOM.max(unpacked) };
    let held = init_size.min(u32::MAX.into()) + packed + unpacked + room;
    held + held / (PAGE_BOOKS - 1)
}

/// It leaves an eighth to spare, since the need is an estimate.
fn advice(needed: u64) -> String {
    let mib = (needed + needed / 8).div_ceil(MIB).next_multiple_of(64);
    format!("give the machine --memory {mib}M or more")
}
