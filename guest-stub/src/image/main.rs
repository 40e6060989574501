//! The firmware's image: sets the processor up, and hands it to the firmware as a `Machine`.
//!
//! All Rust code runs in 64-bit mode at ring 3, because some hosts run no other mode at native
//! speed. What must run at ring 0 is the assembly in `shim/`.

#![no_std]
#![no_main]
#![allow(unsafe_code)]

extern crate alloc;

mod client;
mod clock;
mod descriptors;
mod fatal;
mod frame;
mod heap;
mod interrupts;
mod link;
mod machine;
mod native;
mod ports;
mod shim;
mod traps;
mod window;

use alloc::rc::Rc;
use core::ops::Range;

use okvm_abi::platform::Platform;
use okvm_guest_stub::{
    paging::{PAGE, Table},
    plan::{BASE, Plan},
    space::AddressSpace,
};
use okvm_platform::{pc::Pc, powermac, pseries};

/// Where `shim/entry.s` goes on, with interrupts off and its first page tables, which map the
/// firmware's first 16 MiB and the mailbox.
extern "sysv64" fn main(mailbox: u32, base: u32) -> ! {
    let started = clock::ticks();
    traps::install();
    link::connect(mailbox.into(), base.into());
    let plan = Plan::new(link::ram(), shim::symbol!(image_end) - BASE);

    // SAFETY: the plan sets this RAM aside for the firmware's page tables.
    let pool = unsafe { tables_at(&plan, &plan.tables) };
    let space = AddressSpace::new(plan.clone(), pool).expect("the fixed mappings fit their tables");
    // SAFETY: the new tables map the image and the stack where the first ones do.
    unsafe { shim::load_tables(plan.tables.start) };
    // SAFETY: the plan sets this RAM aside for the heap, and it is now mapped.
    unsafe { heap::claim(plan.virtual_address(plan.heap.start), plan.heap.end - plan.heap.start) };

    let processor = Rc::new(machine::Processor::new(plan, space, started));
    okvm_drivers::start(processor.clone(), |plan| match plan.platform {
        Platform::Pc => Rc::new(Pc::new(processor)),
        Platform::Pseries => Rc::new(pseries::platform(processor)),
        Platform::Powermac => Rc::new(powermac::platform(processor)),
    })
}

/// A part of the firmware's RAM, as page tables.
///
/// # Safety
///
/// The part is mapped, and is used for nothing else.
unsafe fn tables_at(plan: &Plan, part: &Range<u64>) -> &'static [Table] {
    let first = plan.virtual_address(part.start) as *const Table;
    // SAFETY: the caller vouches for the memory, and any bytes make a valid table.
    unsafe { core::slice::from_raw_parts(first, ((part.end - part.start) / PAGE) as usize) }
}
