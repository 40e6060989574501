//! The firmware's IDT, and what becomes of its own exceptions.

use okvm_guest_stub::paging::PAGE;

use crate::{
    descriptors::{FROM_RING_3, Stack, gate},
    fatal::fail,
    heap,
    interrupts::{SERIAL_VECTOR, SPURIOUS_VECTOR, TIMER_VECTOR},
    shim::{STUB_SIZE, symbol},
};

const NMI: u8 = 2;
const BREAKPOINT: u8 = 3;
const GENERAL_PROTECTION: u64 = 13;
const PAGE_FAULT: u64 = 14;

/// What `shim/traps.s` saves at an exception, and reloads if [`handle`] returns. Vector registers
/// are not kept.
#[repr(C)]
pub struct Frame {
    /// R15 to R8, then RDI, RSI, RBP and RBX.
    others: [u64; 12],
    rdx: u64,
    rcx: u64,
    address: u64,
    rax: u64,
    vector: u64,
    code: u64,
    pc: u64,
    cs: u64,
    flags: u64,
    sp: u64,
}

/// An entry of the `.fixups` section: code that may meet an unmapped address. It goes on at
/// `landing`, with the address in RAX and 1 in RDX.
#[repr(C)]
struct Fixup {
    start: u64,
    end: u64,
    landing: u64,
}

/// Fills the IDT, which the entry code has already loaded.
pub fn install() {
    let idt = symbol!(firmware_idt) as *mut [u64; 2];
    for vector in 0..=u8::MAX {
        let entry = match vector {
            NMI => gate(symbol!(nmi_interrupt), Stack::Nmi),
            BREAKPOINT => {
                let [low, high] = gate(symbol!(supervisor_gate), Stack::Usual);
                [low | FROM_RING_3, high]
            }
            0..32 => gate(symbol!(exception_stubs) + u64::from(vector) * STUB_SIZE, Stack::Fault),
            TIMER_VECTOR => gate(symbol!(timer_interrupt), Stack::Usual),
            SERIAL_VECTOR => gate(symbol!(serial_interrupt), Stack::Usual),
            SPURIOUS_VECTOR => gate(symbol!(to_ring_3), Stack::Usual),
            _ => gate(symbol!(stray_interrupt), Stack::Usual),
        };
        // SAFETY: the table has 256 entries, and interrupts are still off.
        unsafe { idt.add(vector.into()).write_volatile(entry) };
    }
}

/// Runs at ring 3, on a stack of its own, for every exception of the firmware's.
pub extern "sysv64" fn handle(frame: &mut Frame) {
    if let Some(landing) = crate::native::landing() {
        (frame.rax, frame.rcx, frame.rdx) = (frame.address, frame.pc, frame.vector);
        frame.pc = landing;
        return;
    }
    if let PAGE_FAULT | GENERAL_PROTECTION = frame.vector
        && let Some(landing) = landing(frame)
    {
        let address = if frame.vector == PAGE_FAULT { frame.address } else { 0 };
        (frame.pc, frame.rax, frame.rdx) = (landing, address, 1);
        return;
    }
    let Frame { address, vector, code, pc, sp, .. } = *frame;
    let guard = symbol!(image_end)..symbol!(image_end) + PAGE;
    match vector {
        PAGE_FAULT if guard.contains(&address) => {
            fail(format_args!("its stack overflowed (at {pc:#x})"))
        }
        PAGE_FAULT => fail(format_args!(
            "page fault for address {address:#x} (at {pc:#x}, error code {code:#x}, stack {sp:#x})"
        )),
        _ => fail(format_args!(
            "processor exception {vector} (at {pc:#x}, error code {code:#x}, stack {sp:#x})"
        )),
    }
}

/// Where code that has faulted goes on, if it expects faults.
fn landing(frame: &Frame) -> Option<u64> {
    let pc = frame.pc;
    if heap::contains(pc) {
        // SAFETY: the only code on the heap is the native compiler's, and R15 is saved first.
        return unsafe { okvm_ieee1275::forth::native::landing(frame.others[0], pc) };
    }
    let (start, end) = (symbol!(fixups_start), symbol!(fixups_end));
    let count = (end - start) as usize / size_of::<Fixup>();
    // SAFETY: the linker script gathers the entries, aligned, between these two symbols.
    let fixups = unsafe { core::slice::from_raw_parts(start as *const Fixup, count) };
    fixups.iter().find(|fixup| (fixup.start..fixup.end).contains(&pc)).map(|fixup| fixup.landing)
}
