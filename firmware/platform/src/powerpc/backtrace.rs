//! Finds the calls that have not returned. Each frame starts with the address of its caller's, and
//! a function saves its return address in its caller's frame.

use core::iter;

use okvm_ieee1275::Firmware;
use okvm_powerpc::{Flow, Registers, flow, msr};

use super::{
    bus::{number_at, word_at},
    registers::narrow,
};

/// How many instructions are read ahead to learn what the link register holds.
const LOOK_AHEAD: usize = 256;
/// How many frames are looked at. All of RAM can read as a chain of frames that name no call.
const MAX_FRAMES: usize = 32 << 10;
const BLR: u32 = 0x4E80_0020;
const TRAP: u32 = 0x7FE0_0008;
const MFLR: u32 = 0x7C08_02A6;
const MTLR: u32 = 0x7C08_03A6;
/// The field of the last two that names a general register.
const REGISTER: u32 = 31 << 21;

/// Where the innermost function keeps its return address.
#[derive(PartialEq, Eq)]
enum Link {
    /// In its caller's frame.
    Saved,
    /// In the link register, and it has no frame.
    Live,
    /// In the link register, though it has a frame.
    LiveWithFrame,
}

/// Whether an instruction is `addi r1,RA,N` or `mr r1,RS`, with which a function drops its frame.
fn pops_frame(word: u32) -> bool {
    word & 0xFFE0_0000 == 0x3820_0000 || word & 0xFC1F_07FF == 0x7C01_0378
}

/// The call ahead of a return address, and its target if it tells that.
fn call_before(f: &Firmware, r: &Registers, link: u64) -> Option<(u64, Option<u64>)> {
    let call = narrow(r, link).checked_sub(4)?;
    match flow(word_at(f, r, call).ok()?, call) {
        Flow::Call { target } => Some((call, target.map(|target| narrow(r, target)))),
        _ => None,
    }
}

/// Reads ahead for the first instruction that uses the link register, or overwrites it.
fn link_of(f: &Firmware, r: &Registers) -> Link {
    let (mut at, mut live) = (r.pc, Link::Live);
    for _ in 0..LOOK_AHEAD {
        let word = match word_at(f, r, at) {
            Ok(0) | Err(_) if at == r.pc => return live,
            Ok(0 | TRAP) | Err(_) => break,
            Ok(word) => word,
        };
        at = match flow(word, at) {
            Flow::Return { .. } => return live,
            Flow::Other if word & !REGISTER == MFLR => return live,
            Flow::Other if word & !REGISTER == MTLR => return Link::Saved,
            Flow::Call { .. } => return Link::Saved,
            Flow::Branch { target: Some(target), conditional: false } => narrow(r, target),
            Flow::Branch { target: None, conditional: false } => break,
            _ => at.wrapping_add(4),
        };
        if pops_frame(word) {
            live = Link::LiveWithFrame;
        }
    }
    // The code goes nowhere. So the link is stale if this very function has made its call.
    let runs_on = |call: u64| {
        let mut between = (call..r.pc).step_by(4).map(|at| word_at(f, r, at));
        r.pc.wrapping_sub(call) < 4 * LOOK_AHEAD as u64
            && between.all(|it| it.is_ok_and(|it| it != BLR))
    };
    let is_stale = match call_before(f, r, r.lr) {
        Some((call, Some(target))) => target > r.pc || (target..=r.pc).contains(&call),
        Some((call, None)) => runs_on(call),
        None => true,
    };
    if is_stale { Link::Saved } else { live }
}

/// The address of each call, the innermost first.
pub(super) fn calls(f: &Firmware, r: &Registers) -> impl Iterator<Item = u64> {
    let (width, link_offset) = if r.msr & msr::SF == 0 { (4, 4) } else { (8, 16) };
    let read = move |address| number_at(f, r, address, width).ok();
    let outer = move |&frame: &u64| read(frame).filter(|&outer| outer > frame);
    let link = link_of(f, r);
    let frames = iter::successors(Some(narrow(r, r.gpr[1])), outer).take(MAX_FRAMES);
    let frames = frames.skip(if link == Link::LiveWithFrame { 2 } else { 1 });
    let saved = frames.filter_map(move |frame| read(frame.wrapping_add(link_offset)));
    let live = (link != Link::Saved).then_some(r.lr);
    live.into_iter().chain(saved).filter_map(|link| Some(call_before(f, r, link)?.0))
}
