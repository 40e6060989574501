//! Starts and resumes client programs, as docs/x86-binding.md describes (clauses 6.2 and 6.3.1).

use core::cell::Cell;

use okvm_guest_stub::{
    paging::{Access, PageTables, Span},
    plan::{BASE, Plan},
};
use okvm_ieee1275::{
    forth::{Addr, Width},
    machine::{
        ClientEvent, ClientMode, ClientState, ControlRegisters, DescriptorTable, Segments,
        VectorState,
    },
};

use crate::{
    descriptors::{CODE, DATA, Stack, TASK, gate},
    shim::{
        self, CR0_PAGED, CR0_UNPAGED, CR4_PAGED, CR4_UNPAGED, EFER_LMA, EFER_LME, STUB_SIZE, symbol,
    },
    window,
};

const AX: usize = 0;
const CX: usize = 1;
const SP: usize = 4;
const DI: usize = 7;

const FLAG_ALWAYS: u64 = 1 << 1;
const FLAG_TRAP: u64 = 1 << 8;
const FLAG_INTERRUPTS: u64 = 1 << 9;
/// Every flag that a ring 0 program can have set.
const FLAGS_ALLOWED: u64 = 0x3D_7FD5;

const CR0_PAGING: u64 = 1 << 31;
const POPF: u64 = 0x9D;
const PAGE_FAULT: u8 = 14;
const NO_VECTOR: u64 = 0xFFFF;
/// What System V code may keep below its stack pointer.
const RED_ZONE: u64 = 128;

/// An operand of `lgdt` and its kin, padded so that the base is aligned.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct TableRegister {
    padding: [u16; 3],
    pub limit: u16,
    base: u64,
}

/// A client's state as the shim loads and saves it. 32-bit code uses the lower half of a field.
#[repr(C)]
pub struct Frame {
    /// A 32-bit client's registers, as `pushal` leaves them.
    pushed: [u32; 8],
    /// Where a 32-bit client goes on, as `ljmp` takes it.
    pub far_pc: [u32; 2],
    pub general: [u64; 16],
    // These five are as `iretq` takes them.
    pub pc: u64,
    pub cs: u64,
    pub flags: u64,
    pub sp: u64,
    pub ss: u64,
    pub ds: u16,
    pub es: u16,
    pub fs: u16,
    pub gs: u16,
    pub ldtr: u16,
    pub tr: u16,
    /// Set by the shim if the client stopped in 64-bit code.
    pub long_mode: bool,
    pub fs_base: u64,
    pub gs_base: u64,
    pub gdt: TableRegister,
    pub idt: TableRegister,
    pub cr0: u64,
    pub cr2: u64,
    pub cr3: u64,
    pub cr4: u64,
    pub efer: u64,
    /// Left as [`NO_VECTOR`] by a call.
    pub vector: u64,
    pub error_code: u64,
}

impl Frame {
    fn new(state: &ClientState) -> Self {
        let ClientState { general, segments, control, .. } = state;
        let long = state.mode == ClientMode::Bits64;
        let narrow = |value: u64| if long { value } else { value & 0xFFFF_FFFF };
        let table = |table: DescriptorTable| TableRegister {
            padding: [0; 3],
            limit: table.limit,
            base: narrow(table.base),
        };
        Self {
            pushed: core::array::from_fn(|index| general[7 - index] as u32),
            far_pc: [state.pc as u32, segments.cs.into()],
            general: *general,
            pc: narrow(state.pc),
            cs: segments.cs.into(),
            flags: state.flags & FLAGS_ALLOWED | FLAG_ALWAYS,
            sp: narrow(general[SP]),
            ss: segments.ss.into(),
            ds: segments.ds,
            es: segments.es,
            fs: segments.fs,
            gs: segments.gs,
            ldtr: segments.ldtr,
            tr: segments.tr,
            long_mode: false,
            fs_base: segments.fs_base,
            gs_base: segments.gs_base,
            gdt: table(state.gdt),
            idt: table(state.idt),
            cr0: control.cr0,
            cr2: control.cr2,
            cr3: control.cr3,
            cr4: control.cr4,
            efer: if long { control.efer } else { control.efer & !EFER_LMA },
            vector: NO_VECTOR,
            error_code: 0,
        }
    }

    fn store(&self, state: &mut ClientState) {
        let Self { ds, es, fs, gs, ldtr, tr, fs_base, gs_base, cr0, cr2, cr3, cr4, efer, .. } =
            *self;
        state.mode = if self.long_mode { ClientMode::Bits64 } else { ClientMode::Bits32 };
        state.general = self.general;
        if !self.long_mode {
            for (register, &value) in state.general.iter_mut().zip(self.pushed.iter().rev()) {
                *register = value.into();
            }
        }
        state.general[SP] = self.sp;
        // A 32-bit trap leaves these three on the client's stack, and outside RAM they are lost.
        let lost = self.flags & !FLAGS_ALLOWED != FLAG_ALWAYS || self.cs as u16 == 0;
        let cs = if lost { state.segments.cs } else { self.cs as u16 };
        (state.pc, state.flags) = if lost { (0, FLAG_ALWAYS) } else { (self.pc, self.flags) };
        state.segments =
            Segments { cs, ss: self.ss as u16, ds, es, fs, gs, ldtr, tr, fs_base, gs_base };
        state.gdt = DescriptorTable { base: self.gdt.base, limit: self.gdt.limit };
        state.idt = DescriptorTable { base: self.idt.base, limit: self.idt.limit };
        state.control = ControlRegisters { cr0, cr2, cr3, cr4, efer };
    }
}

/// Some hosts lack the 32-bit `iret` that starts a single step. A `popf` just before the
/// instruction does the same, so while addresses are physical, one takes the place of the byte
/// there. Returns that byte's address and value.
fn step_without_iret(state: &mut ClientState) -> Option<(Addr, u64)> {
    let unpaged = state.mode == ClientMode::Bits32 && state.control.cr0 & CR0_PAGING == 0;
    if state.flags & FLAG_TRAP == 0 || !unpaged {
        return None;
    }
    let addr = Addr((state.pc as u32).wrapping_sub(1));
    let sp = Addr((state.general[SP] as u32).wrapping_sub(4));
    let byte = window::load(addr, Width::Byte).ok()?;
    window::store(sp, Width::Quadlet, state.flags & FLAGS_ALLOWED).ok()?;
    window::store(addr, Width::Byte, POPF).ok()?;
    (state.pc, state.general[SP], state.flags) = (addr.0.into(), sp.0.into(), FLAG_ALWAYS);
    Some((addr, byte))
}

/// The physical addresses of the shim's parts for one mode.
struct Entries {
    resume: u64,
    callback: u64,
    returned: u64,
    handler: u64,
    stubs: u64,
    gdt: u64,
}

/// The firmware's side of the shim.
pub struct Clients {
    plan: Plan,
    located: Cell<bool>,
    /// The mode that the default IDT is filled in for.
    idt_mode: Cell<Option<ClientMode>>,
}

impl Clients {
    /// Costs nothing until a client starts.
    pub fn new(plan: Plan) -> Self {
        Self { plan, located: Cell::new(false), idt_mode: Cell::new(None) }
    }

    /// The state in which a client starts. It gets fresh tables, whatever an earlier one did.
    pub fn start(&self, mode: ClientMode, entry: u64, stack_top: Addr) -> ClientState {
        let entries = self.entries(mode);
        self.idt_mode.set(None);
        let (width, gate_size, control) = match mode {
            ClientMode::Bits32 => {
                let control =
                    ControlRegisters { cr0: CR0_UNPAGED, cr4: CR4_UNPAGED, ..Default::default() };
                (Width::Quadlet, 8, control)
            }
            ClientMode::Bits64 => {
                let (cr3, efer) = (self.identity_tables(), EFER_LME | EFER_LMA);
                (
                    Width::Octlet,
                    16,
                    ControlRegisters { cr0: CR0_PAGED, cr2: 0, cr3, cr4: CR4_PAGED, efer },
                )
            }
        };
        let sp = Addr((stack_top.0 & !15).wrapping_sub(width.bytes()));
        // Only a client that returns needs this, and a stack outside RAM is the client's fault.
        let _ = window::store(sp, width, entries.returned);

        let mut general = [0; 16];
        (general[AX], general[SP]) = (entries.handler, sp.0.into());
        if mode == ClientMode::Bits64 {
            general[DI] = entries.handler;
        }
        // Registers that a client has no use for are null, which stays valid in any GDT.
        let data = if mode == ClientMode::Bits32 { DATA } else { 0 };
        let (ss, ds, es) = (data, data, data);
        ClientState {
            mode,
            general,
            pc: entry,
            flags: FLAG_ALWAYS,
            segments: Segments { cs: CODE, ss, ds, es, tr: TASK, ..Default::default() },
            gdt: DescriptorTable { base: entries.gdt, limit: DATA + 7 },
            idt: DescriptorTable { base: self.default_idt(), limit: 256 * gate_size - 1 },
            control,
            vector: VectorState::default(),
        }
    }

    /// Makes `state` call `function`. The shim does the pushing, because the stack is in the
    /// client's address space.
    pub fn call(&self, state: &mut ClientState, function: u64, argument: u64) {
        let aligned = state.general[SP].wrapping_sub(RED_ZONE) & !15;
        state.general[SP] = match state.mode {
            ClientMode::Bits32 => aligned.wrapping_sub(12),
            ClientMode::Bits64 => aligned,
        };
        (state.general[AX], state.general[DI], state.general[CX]) = (argument, argument, function);
        state.pc = self.entries(state.mode).callback;
        state.flags = state.flags & FLAG_INTERRUPTS | FLAG_ALWAYS;
    }

    /// Whether the client has replaced the default IDT.
    pub fn has_own_idt(&self, state: &ClientState) -> bool {
        state.idt.base != self.default_idt()
    }

    /// Runs a client until it stops.
    pub fn run(&self, state: &mut ClientState) -> ClientEvent {
        let entries = self.entries(state.mode);
        self.prepare(state.mode, entries.stubs);
        // A trap inside the handler would overwrite the call's state, so a call is a single step.
        let calling = [entries.handler, entries.returned].contains(&state.pc);
        let stepping = if calling { state.flags & FLAG_TRAP } else { 0 };
        state.flags &= !stepping;
        // MXCSR's upper half is reserved, and `fxrstor` would fault on it.
        state.vector.0[26..28].fill(0);

        let borrowed = step_without_iret(state);

        let shared = symbol!(frame) as *mut Frame;
        // SAFETY: the shim sets a frame's room aside, and uses it only during the switch. A client
        // runs at ring 0, so the firmware cannot but trust it to leave the firmware's RAM alone.
        let frame = unsafe {
            shared.write(Frame::new(state));
            shim::switch_to_client(entries.resume, &mut state.vector);
            shared.read()
        };
        frame.store(state);
        state.flags |= stepping;
        if let Some((addr, byte)) = borrowed
            && window::load(addr, Width::Byte) == Ok(POPF)
        {
            window::store(addr, Width::Byte, byte).expect("the byte has just been read");
        }

        let entries = self.entries(state.mode);
        if frame.vector != NO_VECTOR {
            let vector = frame.vector as u8;
            let address = if vector == PAGE_FAULT { frame.cr2 } else { 0 };
            ClientEvent::Trap { vector, code: frame.error_code as u32, address }
        } else if state.pc == entries.handler {
            state.pc = entries.returned;
            ClientEvent::Returned
        } else {
            ClientEvent::Call { array: state.general[if frame.long_mode { DI } else { AX }] }
        }
    }

    fn physical(&self, address: u64) -> u64 {
        address - BASE + self.plan.image.start
    }

    fn default_idt(&self) -> u64 {
        self.physical(symbol!(default_idt))
    }

    fn entries(&self, mode: ClientMode) -> Entries {
        let [resume, callback, returned, handler, stubs, gdt] = match mode {
            ClientMode::Bits32 => [
                symbol!(resume32),
                symbol!(callback32),
                symbol!(returned32),
                symbol!(handler32),
                symbol!(stubs32),
                symbol!(client_gdt32),
            ],
            ClientMode::Bits64 => [
                symbol!(resume64),
                symbol!(callback64),
                symbol!(returned64),
                symbol!(handler64),
                symbol!(stubs64),
                symbol!(client_gdt64),
            ],
        }
        .map(|address| self.physical(address));
        Entries { resume, callback, returned, handler, stubs, gdt }
    }

    /// Gives the shim its physical addresses, and fills the default IDT in for `mode`.
    fn prepare(&self, mode: ClientMode, stubs: u64) {
        if !self.located.replace(true) {
            for entry in (symbol!(shim_addresses)..symbol!(shim_addresses_end)).step_by(4) {
                // SAFETY: each entry is the offset of four bytes in the shim that no one is using.
                unsafe {
                    let place = (BASE + u64::from((entry as *const u32).read())) as *mut u32;
                    place.write_unaligned(place.read_unaligned() + self.plan.image.start as u32);
                }
            }
        }
        if self.idt_mode.replace(Some(mode)) != Some(mode) {
            let (stack, words) = match mode {
                ClientMode::Bits32 => (Stack::Usual, 1),
                ClientMode::Bits64 => (Stack::Client, 2),
            };
            let gates = (0..256).map(|vector| gate(stubs + vector * STUB_SIZE, stack));
            for (index, word) in gates.flat_map(|gate| gate.into_iter().take(words)).enumerate() {
                // SAFETY: the table has room for 256 gates of two words, and is not loaded.
                unsafe { (symbol!(default_idt) as *mut u64).add(index).write(word) };
            }
        }
    }

    /// Builds page tables that map the first 4 GiB and all RAM beyond, and returns their root.
    fn identity_tables(&self) -> u64 {
        let part = &self.plan.client_tables;
        // SAFETY: the plan sets this RAM aside for these tables, and no client is running.
        let pool = unsafe {
            let start = self.plan.virtual_address(part.start) as *mut u8;
            start.write_bytes(0, (part.end - part.start) as usize);
            crate::tables_at(&self.plan, part)
        };
        let all = 0..self.plan.ram.high().end.next_multiple_of(1 << 30);
        PageTables::new(pool, part.start)
            .update(all.clone(), core::iter::once(Span::identity(all, Access::Supervisor)))
            .expect("the plan has a table for each GiB");
        part.start
    }
}
