//! Splitting, joining and reversing the pieces of a number (clause 7.3.2.4, and the 64-bit
//! extension).

use crate::{Cell, Group, Host, Result, Stack, word};

/// The low `N` pieces of `BITS` bits, least significant first.
fn pieces<const N: usize, const BITS: usize>(value: Cell) -> [Cell; N] {
    core::array::from_fn(|index| value >> (index * BITS) & ((1 << BITS) - 1))
}

fn joined<const N: usize, const BITS: usize>(pieces: [Cell; N]) -> Cell {
    pieces.iter().rev().fold(0, |sum, piece| sum << BITS | piece & ((1 << BITS) - 1))
}

/// Reverses the order of the low `N` pieces.
pub(super) fn flipped<const N: usize, const BITS: usize>(value: Cell) -> Cell {
    let mut pieces = pieces::<N, BITS>(value);
    pieces.reverse();
    joined::<N, BITS>(pieces)
}

fn split<const N: usize, const BITS: usize>(stack: &mut Stack) -> Result {
    stack.apply(|[value]| pieces::<N, BITS>(value))
}

fn join<const N: usize, const BITS: usize>(stack: &mut Stack) -> Result {
    stack.apply(|pieces| [joined::<N, BITS>(pieces)])
}

fn flip<const N: usize, const BITS: usize>(stack: &mut Stack) -> Result {
    stack.apply(|[value]| [flipped::<N, BITS>(value)])
}

pub(super) fn group<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("wbsplit", "w -- b.lo b.hi", "Split a doublet into bytes", |f| {
                split::<2, 8>(&mut f.stack)
            }),
            word("lbsplit", "quad -- b.lo b2 b3 b.hi", "Split a quadlet into bytes", |f| {
                split::<4, 8>(&mut f.stack)
            }),
            word("lwsplit", "quad -- w.lo w.hi", "Split a quadlet into doublets", |f| {
                split::<2, 16>(&mut f.stack)
            }),
            word("xbsplit", "o -- b.lo ... b.hi", "Split an octlet into bytes", |f| {
                split::<8, 8>(&mut f.stack)
            }),
            word("xwsplit", "o -- w.lo w2 w3 w.hi", "Split an octlet into doublets", |f| {
                split::<4, 16>(&mut f.stack)
            }),
            word("xlsplit", "o -- quad.lo quad.hi", "Split an octlet into quadlets", |f| {
                split::<2, 32>(&mut f.stack)
            }),
            word("bwjoin", "b.lo b.hi -- w", "Join bytes to a doublet", |f| {
                join::<2, 8>(&mut f.stack)
            }),
            word("bljoin", "b.lo b2 b3 b.hi -- quad", "Join bytes to a quadlet", |f| {
                join::<4, 8>(&mut f.stack)
            }),
            word("wljoin", "w.lo w.hi -- quad", "Join doublets to a quadlet", |f| {
                join::<2, 16>(&mut f.stack)
            }),
            word("bxjoin", "b.lo ... b.hi -- o", "Join bytes to an octlet", |f| {
                join::<8, 8>(&mut f.stack)
            }),
            word("wxjoin", "w.lo w2 w3 w.hi -- o", "Join doublets to an octlet", |f| {
                join::<4, 16>(&mut f.stack)
            }),
            word("lxjoin", "quad.lo quad.hi -- o", "Join quadlets to an octlet", |f| {
                join::<2, 32>(&mut f.stack)
            }),
            word("wbflip", "w1 -- w2", "Swap a doublet's bytes", |f| flip::<2, 8>(&mut f.stack)),
            word("lbflip", "quad1 -- quad2", "Reverse a quadlet's bytes", |f| {
                flip::<4, 8>(&mut f.stack)
            }),
            word("lwflip", "quad1 -- quad2", "Swap a quadlet's doublets", |f| {
                flip::<2, 16>(&mut f.stack)
            }),
            word("xbflip", "o1 -- o2", "Reverse an octlet's bytes", |f| flip::<8, 8>(&mut f.stack)),
            word("xwflip", "o1 -- o2", "Reverse an octlet's doublets", |f| {
                flip::<4, 16>(&mut f.stack)
            }),
            word("xlflip", "o1 -- o2", "Swap an octlet's quadlets", |f| {
                flip::<2, 32>(&mut f.stack)
            }),
        ]
    };
    Group { name: "conversion", title: "Split, join and reverse the pieces of a number", words }
}
