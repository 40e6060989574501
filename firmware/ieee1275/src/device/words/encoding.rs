//! Words that encode and decode property values (clauses 5.3.5.2 and 5.3.5.3). Values are built
//! in a ring of their own, so they take nothing from the data space.

use okvm_forth::{Group, Owner, Result, Ring, Span, dialectal, throw, word};

use super::properties::target;
use crate::{
    Firmware, System,
    device::{UnitAddress, property, values::MAX_VALUE},
};

const RING: u32 = 4 * MAX_VALUE as u32;

fn reserve(f: &mut Firmware, len: usize) -> Result<Span> {
    let ring = match f.host.packages.arrays.ring.take() {
        Some(ring) => ring,
        None => Ring::new(f.allocate(RING, 1, Owner::Firmware)?),
    };
    f.host.packages.arrays.ring.insert(ring).take(len)
}

fn push_encoded(f: &mut Firmware, bytes: &[u8]) -> Result {
    let span = reserve(f, bytes.len())?;
    f.memory.write(span.addr, bytes)?;
    f.stack.push_span(span)
}

/// `encode+`. It also joins values that were not made one after the other.
fn join(f: &mut Firmware) -> Result {
    let (second, first) = (f.stack.pop_span()?, f.stack.pop_span()?);
    if first.addr.offset(first.len) == second.addr {
        return f.stack.push_span(Span { len: first.len.saturating_add(second.len), ..first });
    }
    push_encoded(f, &[f.bytes(first)?, f.bytes(second)?].concat())
}

/// Takes `len` bytes off the front of the value on the stack.
fn take(f: &mut Firmware, len: u32) -> Result<Span> {
    let value = f.stack.pop_span()?;
    if value.len < len {
        throw!(BAD_NUMBER, "the property has {} bytes left, and {len} are needed", value.len);
    }
    let (front, rest) = value.split(len);
    f.stack.push_span(rest)?;
    Ok(front)
}

fn take_ints(f: &mut Firmware, count: usize) -> Result<UnitAddress> {
    let front = take(f, 4 * count as u32)?;
    Ok(UnitAddress(property::decode_ints(&f.bytes(front)?).collect()))
}

fn unit_cells(f: &mut Firmware) -> Result<usize> {
    target(f).map(|node| f.host.tree.unit_cells(node))
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word("encode-int", "n -- prop len", "Encode a 32-bit number", |f: &mut Firmware| {
                f.stack.pop().and_then(|n| push_encoded(f, &(n as u32).to_be_bytes()))
            }),
            word("encode-string", "addr len -- prop len", "Encode a string", |f| {
                let text = f.stack.pop_span()?;
                push_encoded(f, &property::string(f.bytes(text)?))
            }),
            word("encode-bytes", "addr len -- prop len", "Encode bytes", |f| {
                let bytes = f.stack.pop_span()?;
                push_encoded(f, &f.bytes(bytes)?)
            }),
            word("encode-phys", "phys.lo ... phys.hi -- prop len", "Encode a unit address", |f| {
                let cells = unit_cells(f)?;
                let address = UnitAddress::pop(&mut f.stack, cells)?;
                push_encoded(f, &property::ints(address.0))
            }),
            word("encode+", "prop1 len1 prop2 len2 -- prop len", "Join two encoded values", join),
            dialectal(
                "decode-int",
                "prop1 len1 -- prop2 len2 n",
                "Decode a 32-bit number",
                |f, d| take_ints(f, 1).and_then(|ints| f.stack.push(d.signed(ints.0[0].into()))),
            ),
            word("decode-string", "prop1 len1 -- prop2 len2 addr len", "Decode a string", |f| {
                let value = f.stack.pop_span()?;
                let (text, rest) = value.split(f.scan(value, |byte| byte == 0)?);
                f.stack.push_span(rest.split(1).1)?;
                f.stack.push_span(text)
            }),
            word("decode-bytes", "prop1 len1 n -- prop2 len2 addr n", "Decode n bytes", |f| {
                let len = f.stack.pop_len()?;
                take(f, len).and_then(|bytes| f.stack.push_span(bytes))
            }),
            word(
                "decode-phys",
                "prop1 len1 -- prop2 len2 phys.lo ... phys.hi",
                "Decode a unit address",
                |f| {
                    let cells = unit_cells(f)?;
                    take_ints(f, cells)?.push(&mut f.stack)
                },
            ),
        ]
    };
    Group { name: "encoding", title: "Encode and decode property values", words }
}
