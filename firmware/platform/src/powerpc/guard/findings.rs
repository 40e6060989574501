//! Tells of an access that breaks a rule, and lets the client go on with it.

use alloc::{format, string::String};

use okvm_abi::observe::Rule;
use okvm_ieee1275::{
    Firmware,
    client::{Processor, find, report},
};
use okvm_powerpc::{Access, Registers};

use super::{Checks, Guard};
use crate::powerpc::{
    bus::{text_at, word_at},
    stack,
    translation::pages::PAGE,
    usable_stack,
};

/// Unflushed code within so many bytes is one finding.
const NEIGHBOURHOOD: u64 = 1 << 20;

/// After a finding, the rest of its page gives no more.
fn page_of(address: u64) -> core::ops::Range<u64> {
    address / PAGE * PAGE..(address / PAGE + 1) * PAGE
}

/// Whether an instruction is `stwu`, `stdu`, `stwux` or `stdux` through r1.
fn pushes_frame(word: u32) -> bool {
    let is_indexed = word >> 26 == 31 && matches!(word >> 1 & 0x3FF, 181 | 183);
    word >> 16 & 31 == 1 && (word >> 26 == 37 || word & 0xFC00_0003 == 0xF800_0001 || is_indexed)
}

/// Whether an access is to a frame below the stack that the firmware gave.
fn overflows(
    f: &Firmware,
    client: &dyn Processor,
    r: &Registers,
    address: u64,
    has_overflowed: bool,
) -> bool {
    let (sp, floor) = (client.sp(), usable_stack(f).start);
    let is_ours = stack(f).contains(&sp) || has_overflowed && sp < floor;
    let is_push = word_at(f, r, client.pc()).is_ok_and(pushes_frame);
    is_ours && address < floor && (is_push || address + client.red_zone() >= sp)
}

/// Tells a finding about the client's next instruction, with its backtrace and then `more`.
fn tell(
    f: &mut Firmware,
    client: &dyn Processor,
    r: &Registers,
    finding: (Rule, String),
    what: &str,
    more: (&str, &[u64]),
) {
    find(f, finding.0, &finding.1, |f| {
        let (text, trail) = (text_at(f, r), report::trail(f, client, client.pc()));
        let mut message = format!("`{text}` {what}\n{}", report::places(f, &trail));
        if !more.1.is_empty() {
            message += &format!("\n{}\n{}", more.0, report::places(f, more.1));
        }
        message
    });
}

pub(in crate::powerpc) fn unclaimed(
    f: &mut Firmware,
    client: &dyn Processor,
    r: &Registers,
    guard: &Guard,
    access: Access,
    address: u64,
) {
    let Some(checks) = &guard.checks else { return };
    let Checks { ownership, flushes } = &mut *checks.borrow_mut();
    ownership.allow(page_of(address));
    let verb = match access {
        Access::Load => "reads",
        Access::Store => "writes",
        Access::Fetch => {
            flushes.excuse(&guard.table, &page_of(address));
            "is run from"
        }
    };
    if access != Access::Fetch && overflows(f, client, r, address, ownership.has_overflowed) {
        ownership.has_overflowed = true;
        let size = (usable_stack(f).end - usable_stack(f).start) >> 10;
        let what = format!("{verb} {address:#x}, below the {size} KiB of stack that it was given");
        return tell(f, client, r, (Rule::StackOverflow, String::new()), &what, ("", &[]));
    }
    let release = ownership.release_of(address).cloned();
    let state = if release.is_some() { "has been released" } else { "has not been claimed" };
    let (range, calls) = release.unwrap_or_default();
    let heading = format!("{:#x}..{:#x} was released", range.start, range.end);
    // A function such as `memcpy` has a finding for each caller.
    let subject = format!("{:x} {:x}", client.pc(), r.lr);
    let what = format!("{verb} {address:#x}, which {state}");
    tell(f, client, r, (Rule::UnclaimedAccess, subject), &what, (&heading, &calls));
}

pub(in crate::powerpc) fn unflushed(
    f: &mut Firmware,
    client: &dyn Processor,
    r: &Registers,
    guard: &Guard,
    address: u64,
) {
    let Some(checks) = &guard.checks else { return };
    checks.borrow_mut().flushes.excuse(&guard.table, &page_of(address));
    let subject = format!("{:x}", address / NEIGHBOURHOOD);
    let what = "is run with no `icbi` since it was written or read in";
    tell(f, client, r, (Rule::UnflushedCode, subject), what, ("", &[]));
}
