//! An x86 client, which the machine's own processor runs (docs/x86-binding.md).

use alloc::{boxed::Box, format, rc::Rc, string::String, vec::Vec};

use okvm_abi::debug::Target;
use okvm_forth::{Addr, ByteOrder, Cell, CellWidth, Dialect, Owner, Result, Span, throw};
use okvm_ieee1275::{
    Firmware,
    client::{Caller, Convention, Event, Processor, check_break},
};

use super::{
    Pc, disassembler,
    exception::{self, DEBUG, NMI},
    linux, paging, target,
    x86::{BX, CX, ClientEvent, ClientMode, ClientState, DX, SI, SP},
};

const FLAG_TRAP: u64 = 1 << 8;
/// GRUB keeps the stack that it starts with, and recurses on it.
const STACK_SIZE: u32 = 256 << 10;
/// What System V code may keep below its stack pointer.
const RED_ZONE: u64 = 128;

#[derive(Clone)]
pub(super) struct Client {
    platform: Rc<Pc>,
    pub(super) state: ClientState,
    /// The stack that the firmware gave it.
    stack: Span,
    /// It is a Linux kernel that has yet to start, and will never call the firmware.
    is_kernel: bool,
    /// The trap flag is the debugger's.
    is_stepping: bool,
}

impl Client {
    /// A program at its start.
    pub(super) fn new(f: &mut Firmware, mode: ClientMode, entry: u64) -> Result<Self> {
        let platform = f.host.platform_as::<Pc>()?;
        let stack = match platform.stack.get() {
            Some(stack) => stack,
            None => f.allocate(STACK_SIZE, 4096, Owner::Firmware)?,
        };
        platform.stack.set(Some(stack));
        Ok(Self::on_stack(platform, stack, mode, entry))
    }

    fn on_stack(platform: Rc<Pc>, stack: Span, mode: ClientMode, entry: u64) -> Self {
        let state = platform.x86.new_client(mode, entry, stack.addr.offset(stack.len));
        Self { platform, state, stack, is_kernel: false, is_stepping: false }
    }

    /// A Linux kernel whose parameters are in place.
    pub(super) fn kernel(f: &mut Firmware, entry: u64) -> Result<Self> {
        let mut client = Self::new(f, ClientMode::Bits32, entry)?;
        (client.is_kernel, client.state.general[SI]) = (true, linux::PARAMETERS.into());
        Ok(client)
    }

    /// Whether its exceptions still reach the firmware.
    fn is_watched(&self, f: &Firmware) -> bool {
        f.host.machine.ram().firmware().contains(&self.state.idt.base)
    }

    /// Takes the debugger's trap flag out of flags that have just been pushed, or the client would
    /// get it back when it pops them.
    fn hide_trap_flag(&self, f: &Firmware) -> Result {
        let second_byte = paging::memory_of(&self.state, self.sp().wrapping_add(1), 1);
        second_byte.write(f, &[second_byte.read(f)?[0] & !1])
    }
}

impl Processor for Client {
    fn duplicate(&self) -> Box<dyn Processor> {
        Box::new(self.clone())
    }

    fn pc(&self) -> u64 {
        self.state.pc
    }

    fn last_call(&self) -> u64 {
        self.state.pc.wrapping_sub(1)
    }

    fn sp(&self) -> u64 {
        self.state.general[SP]
    }

    fn narrow(&self, value: u64) -> u64 {
        self.state.mode.narrow(value)
    }

    fn convention(&self) -> Convention {
        let cells = match self.state.mode {
            ClientMode::Bits32 => CellWidth::Bits32,
            ClientMode::Bits64 => CellWidth::Bits64,
        };
        let space = paging::address_space(&self.state);
        Convention { cells: Dialect { cells, order: ByteOrder::Little }, space }
    }

    fn prepare(&mut self, f: &mut Firmware) -> Result {
        if !core::mem::take(&mut self.is_kernel) {
            return Ok(());
        }
        linux::prepare(f)
    }

    fn run(&mut self, f: &mut Firmware) -> Result<Event> {
        f.host.console.line.flush();
        let pushes_flags = self.is_stepping && disassembler::pushes_flags(f, &self.state);
        let (vector, code, address) = match self.platform.x86.run_client(&mut self.state) {
            ClientEvent::Call { array } => return Ok(Event::Call { array }),
            ClientEvent::Returned => return Ok(Event::Returned),
            ClientEvent::Trap { vector, code, address } => (vector, code, address),
        };
        if vector == NMI {
            check_break(f, self.state.pc)?;
        }
        if let Some(breakpoint) = self.platform.traps.borrow().behind(vector, self.state.pc) {
            self.state.pc = breakpoint;
            return Ok(Event::Breakpoint);
        }
        Ok(match vector {
            DEBUG if pushes_flags => self.hide_trap_flag(f).map(|()| Event::Stepped)?,
            DEBUG => Event::Stepped,
            _ => Event::Crashed(exception::cause(self.state.pc, vector, code, address)),
        })
    }

    fn set_result(&mut self, result: Cell) {
        self.state.general[0] = result as u64;
    }

    fn red_zone(&self) -> u64 {
        RED_ZONE
    }

    fn call(&mut self, function: u64, array: u64) {
        (self.state.general[SP], self.is_stepping) = (array, false);
        self.platform.x86.call_client(&mut self.state, function, array);
    }

    /// The arguments follow the handler, which is the first.
    fn chained(&self, entry: u64, arguments: Span) -> Box<dyn Processor> {
        let mut next = Self::on_stack(self.platform.clone(), self.stack, self.state.mode, entry);
        let [addr, len] = if next.state.mode == ClientMode::Bits32 { [BX, CX] } else { [SI, DX] };
        next.state.general[addr] = arguments.addr.0.into();
        next.state.general[len] = arguments.len.into();
        Box::new(next)
    }

    fn check_stoppable(&self, f: &Firmware) -> Result {
        if !self.is_watched(f) {
            throw!(
                UNSUPPORTED,
                "the client has its own interrupt table, so steps and breakpoints cannot stop it; \
                 use bpoff and go"
            );
        }
        Ok(())
    }

    fn set_breakpoints(&self, f: &Firmware, addresses: &[u64]) -> Result {
        self.platform.traps.borrow_mut().plant(f, &self.state, addresses)
    }

    fn set_stepping(&mut self, is_stepping: bool) {
        self.is_stepping = is_stepping;
        self.state.flags = self.state.flags & !FLAG_TRAP | if is_stepping { FLAG_TRAP } else { 0 };
    }

    fn is_stepping(&self, f: &Firmware) -> bool {
        self.state.flags & FLAG_TRAP != 0 && self.is_watched(f)
    }

    fn registers(&self, f: &Firmware) -> String {
        dump(f, &self.state)
    }

    fn describe(&self) -> Target {
        target::describe(self.state.mode)
    }

    fn register(&self, name: &str) -> u128 {
        target::register(&self.state, name)
    }

    fn set_register(&mut self, name: &str, value: u128) -> Result {
        target::set_register(&mut self.state, name, value)
    }

    fn callers(&self, f: &Firmware, most: usize) -> Vec<Caller> {
        disassembler::callers(f, &self.state, self.stack).take(most).collect()
    }
}

/// The general registers, and the bytes at the program counter.
fn dump(f: &Firmware, state: &ClientState) -> String {
    let (prefix, count, digits, per_line) = match state.mode {
        ClientMode::Bits32 => ('e', 8, 8, 4),
        ClientMode::Bits64 => ('r', 16, 16, 3),
    };
    let name = |index: usize| {
        target::GENERAL
            .get(index)
            .map_or_else(|| format!("r{index}"), |name| format!("{prefix}{name}"))
    };
    let general =
        state.general.iter().take(count).enumerate().map(|(index, &value)| (name(index), value));
    let all =
        general.chain([(format!("{prefix}ip"), state.pc), (format!("{prefix}flags"), state.flags)]);
    let items: Vec<String> = all
        .map(|(name, value)| {
            format!("{name:>3} {:0digits$x}", value & u64::MAX >> (64 - 4 * digits))
        })
        .collect();
    let mut lines: Vec<String> = items.chunks(per_line).map(|line| line.join("  ")).collect();
    if let Some(Ok(code)) =
        u32::try_from(state.pc).ok().map(|pc| f.bytes(Span { addr: Addr(pc), len: 12 }))
    {
        lines.push(
            code.iter().fold(String::from("code"), |line, byte| format!("{line} {byte:02x}")),
        );
    }
    lines.join("\n")
}
