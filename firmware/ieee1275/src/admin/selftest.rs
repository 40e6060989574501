//! Self-tests (clause 7.4.8), and the memory tests that they are built on (5.3.7.4).

use alloc::{format, vec::Vec};

use okvm_forth::{Addr, Behavior, Cell, Doc, Group, Place, Result, Span, Width, throw, word};

use super::browse::parse_subtree;
use crate::{
    Firmware, System,
    device::{self, config},
};

/// A test's name, and what it stores at an address.
type Pattern = (&'static str, fn(u32) -> u32);

/// The first two run always, and the rest in diagnostic mode.
const PATTERNS: [Pattern; 5] = [
    ("Address test", |addr| addr),
    ("Inverted address test", |addr| !addr),
    ("Alternating bits test", |addr| 0x5555_5555 << (addr >> 2 & 1)),
    ("Walking ones test", |addr| 1 << (addr >> 2 & 31)),
    ("Walking zeroes test", |addr| !(1 << (addr >> 2 & 31))),
];

/// Overwrites `span` with patterns and reads them back, in the bits of `mask`. True if one fails.
fn memory_fails(f: &mut Firmware, span: Span, mask: u32) -> Result<bool> {
    let thorough = config::diagnostic_mode(&f.host);
    // Each access, with the bits that count in it. Bytes follow the last whole quadlet.
    let (whole, rest) = span.split(span.len & !3);
    let accesses = || {
        let quadlets = whole.chunks(4).map(|piece| (piece.addr, Width::Quadlet, mask));
        let bytes = rest.chunks(1).zip(mask.to_le_bytes());
        quadlets.chain(bytes.map(|(piece, mask)| (piece.addr, Width::Byte, mask.into())))
    };
    for (name, pattern) in PATTERNS.into_iter().take(if thorough { PATTERNS.len() } else { 2 }) {
        if thorough {
            f.print_line(name)?;
        }
        for (addr, width, _) in accesses() {
            f.poll()?;
            f.memory.store(addr, width, pattern(addr.0).into())?;
        }
        for (addr, width, mask) in accesses() {
            f.poll()?;
            let (wanted, found) =
                (pattern(addr.0) & mask, f.memory.load(addr, width)? as u32 & mask);
            if found != wanted {
                f.print_line(&format!(
                    "{name} failed at {addr}: wrote {wanted:08x}, read {found:08x}"
                ))?;
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Tests `selftest-#megs` of free memory from the top down, where no loaded file lies.
fn test_free_memory(f: &mut Firmware) -> Result<bool> {
    let mut left = (config::integer(&f.host, "selftest-#megs").max(0) as u64) << 20;
    for range in
        f.host.ram.available().rev().filter(|range| range.end <= 1 << 32).collect::<Vec<_>>()
    {
        let len = left.min(range.end - range.start);
        left -= len;
        if len > 0
            && memory_fails(
                f,
                Span { addr: Addr((range.end - len) as u32), len: len as u32 },
                u32::MAX,
            )?
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// `test`: fails unless the device's `selftest` passes.
pub(crate) fn test(f: &mut Firmware, specifier: &str) -> Result {
    judge(f, specifier, |f| device::execute_method(f, specifier, "selftest"))
}

fn judge(f: &mut Firmware, name: &str, selftest: impl FnOnce(&mut Firmware) -> Result) -> Result {
    let depth = f.stack.depth();
    selftest(f)?;
    let code: Cell = if f.stack.depth() > depth {
        f.stack.pop()?
    } else {
        throw!(STACK_UNDERFLOW, "selftest left no result")
    };
    f.stack.set_depth(depth);
    if code != 0 {
        throw!(IO, "the selftest of {name} failed with code {code}");
    }
    Ok(())
}

/// `test-all`: reports each device, and goes on after a failure.
fn test_all(f: &mut Firmware) -> Result {
    let mut nodes: Vec<_> = parse_subtree(f)?;
    nodes.retain(|&node| device::find_method(f, node, "selftest").is_some());
    let mut failures = 0;
    for node in nodes {
        let path = device::package_path(f, node)?;
        let outcome =
            f.catch(|f| judge(f, &path, |f| device::execute_method_of(f, node, "selftest")))?;
        failures += usize::from(outcome.is_err());
        f.print_line(&format!(
            "{path}: {}",
            outcome.map_or_else(|error| error.message(), |()| "passed".into())
        ))?;
    }
    if failures > 0 {
        throw!(IO, "{failures} of the selftests failed");
    }
    Ok(())
}

/// Gives `/memory` its `selftest`.
pub(crate) fn add_memory_test(f: &mut Firmware) {
    device::add_method(f, f.host.ram.node, "selftest", |f| {
        test_free_memory(f).and_then(|failed| f.stack.push(failed))
    });
}

pub(super) fn install(f: &mut Firmware) -> Result {
    let group = words();
    let mask = f.new_system_variable();
    f.category(group.name, group.title, |f| {
        let doc =
            Doc { effect: "-- addr", help: "Variable: the bits that memory-test-suite tests" };
        f.add_builtin("mask", doc, Behavior::Variable(Place::Fixed(mask)), false);
        let doc = Doc { effect: "addr len -- failed?", help: "Test memory, overwriting it" };
        let suite = move |f: &mut Firmware| {
            let span = f.stack.pop_span()?;
            memory_fails(f, span, f.fetch(mask)? as u32).and_then(|failed| f.stack.push(failed))
        };
        f.add_builtin(
            "memory-test-suite",
            doc,
            Behavior::Closure(alloc::rc::Rc::new(suite)),
            false,
        );
    });
    f.add_group(group);
    f.store(mask, -1)
}

fn words() -> Group<System> {
    let words = const {
        &[
            word("test", "\"path\" --", "Run a device's selftest", |f: &mut Firmware| {
                let specifier = f.parse_name()?;
                test(f, &specifier)?;
                f.print_line(&format!("{specifier}: passed"))
            }),
            word("test-all", "\"{path}\" --", "Run every selftest at and below a node", test_all),
        ]
    };
    Group { name: "diagnostics", title: "Test devices and memory", words }
}
