//! The processor, as the firmware's `Machine`.

use core::{cell::RefCell, sync::atomic::AtomicBool, time::Duration};

use okvm_abi::{
    layout::{ADDRESS_SIZES_LEAF, Ram, physical_limit},
    link::{Reply, Request},
};
use okvm_guest_stub::{
    plan::{FLAT_RAM_VIRTUAL, Plan},
    space::{AddressSpace, PORT_WINDOW},
};
use okvm_ieee1275::{
    forth::{Addr, Fault, Memory, Width, native::Permit},
    machine::{Areas, Machine, Region},
};
use okvm_platform::{
    pc::{ClientEvent, ClientMode, ClientState, CodeFault, X86},
    powerpc::Emulator,
};

use crate::{
    client::Clients,
    clock::Clock,
    heap,
    interrupts::{ATTENTION, Interrupts},
    link, native, ports, shim, window,
};

/// The one processor that runs the firmware.
pub struct Processor {
    plan: Plan,
    space: RefCell<AddressSpace<'static>>,
    interrupts: Interrupts,
    clock: Clock,
    clients: Clients,
    /// Borrowed while flat RAM is lent.
    flat_ram: RefCell<()>,
}

impl Processor {
    /// Turns interrupts on. `space` is in use, and `started` is the counter's value at entry.
    pub fn new(plan: Plan, space: AddressSpace<'static>, started: u64) -> Self {
        let interrupts = Interrupts::new();
        let (clock, clients) = (Clock::new(started), Clients::new(plan.clone()));
        Self {
            plan,
            space: RefCell::new(space),
            interrupts,
            clock,
            clients,
            flat_ram: RefCell::new(()),
        }
    }

    fn remap<T>(&self, change: impl FnOnce(&mut AddressSpace) -> T) -> T {
        let mut space = self.space.borrow_mut();
        let result = change(&mut space);
        if space.take_stale() {
            // SAFETY: these tables are the ones in use; loading them again flushes the TLB.
            unsafe { shim::load_tables(self.plan.tables.start) };
        }
        result
    }

    /// The first of the ports that an access covers, if all are mapped.
    fn port(&self, addr: Addr, width: Width) -> Result<u16, Fault> {
        let space = self.space.borrow();
        let port_at = |addr| space.port_at(addr).ok_or(Fault(addr));
        let first = port_at(addr)?;
        (1..width.bytes()).try_for_each(|byte| port_at(addr.offset(byte)).map(drop))?;
        Ok(first)
    }

    #[cold]
    fn load_port(&self, addr: Addr, width: Width) -> Result<u64, Fault> {
        let port = self.port(addr, width)?;
        let low = u64::from(ports::read(port, width));
        let high = if width == Width::Octlet { ports::read(port + 4, width) } else { 0 };
        Ok(u64::from(high) << 32 | low)
    }

    #[cold]
    fn store_port(&self, addr: Addr, width: Width, value: u64) -> Result<(), Fault> {
        let port = self.port(addr, width)?;
        ports::write(port, width, value as u32);
        if width == Width::Octlet {
            ports::write(port + 4, width, (value >> 32) as u32);
        }
        Ok(())
    }
}

fn is_port(addr: Addr) -> bool {
    addr.0 >= PORT_WINDOW
}

/// Block operations on ports go a byte at a time, upward.
impl Memory for Processor {
    fn native_permit(&self) -> Option<Permit> {
        // SAFETY: the address space is laid out as the permit asks, and `traps` does the landing.
        Some(unsafe { Permit::new() })
    }

    fn load(&self, addr: Addr, width: Width) -> Result<u64, Fault> {
        if is_port(addr) { self.load_port(addr, width) } else { window::load(addr, width) }
    }

    fn store(&self, addr: Addr, width: Width, value: u64) -> Result<(), Fault> {
        if is_port(addr) {
            return self.store_port(addr, width, value);
        }
        window::store(addr, width, value)
    }

    fn read(&self, addr: Addr, buffer: &mut [u8]) -> Result<(), Fault> {
        if !is_port(addr) {
            return window::read(addr, buffer);
        }
        (0..).zip(buffer).try_for_each(|(at, byte)| {
            self.load_port(addr.offset(at), Width::Byte).map(|value| *byte = value as u8)
        })
    }

    fn write(&self, addr: Addr, bytes: &[u8]) -> Result<(), Fault> {
        if !is_port(addr) {
            return window::write(addr, bytes);
        }
        (0..)
            .zip(bytes)
            .try_for_each(|(at, &byte)| self.store_port(addr.offset(at), Width::Byte, byte.into()))
    }

    fn copy(&self, from: Addr, to: Addr, len: u32) -> Result<(), Fault> {
        if !is_port(from) && !is_port(to) {
            return window::copy(from, to, len);
        }
        (0..len).try_for_each(|at| {
            self.store(to.offset(at), Width::Byte, self.load(from.offset(at), Width::Byte)?)
        })
    }

    fn fill(&self, addr: Addr, len: u32, byte: u8) -> Result<(), Fault> {
        if !is_port(addr) {
            return window::fill(addr, len, byte);
        }
        (0..len).try_for_each(|at| self.store_port(addr.offset(at), Width::Byte, byte.into()))
    }
}

impl Machine for Processor {
    fn ram(&self) -> Ram {
        self.plan.ram
    }

    fn areas(&self) -> Areas {
        self.plan.areas.clone()
    }

    fn heap_free(&self) -> usize {
        heap::free_bytes()
    }

    fn physical_limit(&self) -> u64 {
        physical_limit(self.cpuid(ADDRESS_SIZES_LEAF)[0])
    }

    fn port_read(&self, port: u16, width: Width) -> u32 {
        ports::read(port, width)
    }

    fn port_write(&self, port: u16, width: Width, value: u32) {
        ports::write(port, width, value);
    }

    fn port_read_bytes(&self, port: u16, buffer: &mut [u8]) {
        ports::read_bytes(port, buffer);
    }

    fn map(&self, region: Region) -> Option<Addr> {
        self.remap(|space| space.map(region))
    }

    fn unmap(&self, addr: Addr, len: u32) -> bool {
        self.remap(|space| space.unmap(addr, len))
    }

    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn clock_rate(&self) -> u64 {
        self.clock.rate()
    }

    fn attention(&self) -> &'static AtomicBool {
        &ATTENTION
    }

    fn set_timer(&self, delay: Duration) {
        self.clock.release_timer();
        self.interrupts.set_timer(delay);
    }

    fn idle(&self) {
        self.interrupts.idle();
    }

    fn ask(&self, request: &Request) -> Reply {
        link::ask(request)
    }

    fn post(&self, note: &okvm_abi::observe::Note) {
        link::post(note);
    }

    fn break_waits(&self) -> bool {
        link::break_waits()
    }
}

impl X86 for Processor {
    fn cpuid(&self, leaf: u32) -> [u32; 4] {
        // SAFETY: every 64-bit processor has the instruction. Newer compilers know that.
        #[allow(unused_unsafe)]
        let answer = unsafe { core::arch::x86_64::__cpuid(leaf) };
        [answer.eax, answer.ebx, answer.ecx, answer.edx]
    }

    fn run_code(&self, entry: Addr, top: Addr) -> Result<u64, CodeFault> {
        native::run(entry, top)
    }

    fn new_client(&self, mode: ClientMode, entry: u64, stack_top: Addr) -> ClientState {
        self.clients.start(mode, entry, stack_top)
    }

    fn call_client(&self, state: &mut ClientState, function: u64, argument: u64) {
        self.clients.call(state, function, argument);
    }

    fn client_table_entry(&self, address: u64) -> Option<u64> {
        (self.plan.client_tables.contains(&address) && address.is_multiple_of(8)).then(|| {
            // SAFETY: the tables are mapped for the whole run, and the entry is aligned.
            unsafe { (self.plan.virtual_address(address) as *const u64).read_volatile() }
        })
    }

    fn run_client(&self, state: &mut ClientState) -> ClientEvent {
        self.clock.release_timer();
        self.interrupts.hand_over(self.clients.has_own_idt(state));
        let event = self.clients.run(state);
        self.interrupts.take_back(self.clients.has_own_idt(state));
        event
    }
}

impl Emulator for Processor {
    fn permit(&self) -> Option<okvm_platform::powerpc::Permit> {
        self.native_permit().map(Into::into)
    }

    fn lend_flat_ram(&self, work: &mut dyn FnMut(&mut [u8])) {
        let _lent = self.flat_ram.borrow_mut();
        let len = if self.plan.ram.is_flat() { self.plan.image.start as usize } else { 0 };
        // SAFETY: the plan maps that much there for the whole run, no Rust value lies in it, and
        // it is lent once at a time. The window's view of it is reached only by assembly.
        work(unsafe { core::slice::from_raw_parts_mut(FLAT_RAM_VIRTUAL as *mut u8, len) });
    }
}
