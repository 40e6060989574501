//! The edge between the engine and generated code: entering it, and serving its calls.
//!
//! R15 points to the [`Context`], and R14 and R13 to the first free cell of the data stack and of
//! the return stack. A definition is a function that may change every other register, and keeps
//! nothing on the processor's stack but return addresses. So an exception can leave all of them
//! at once, and they are its backtrace.

#![allow(unsafe_code, reason = "this module runs generated code")]

use alloc::{rc::Rc, vec::Vec};
use core::{cell::RefCell, mem::offset_of, sync::atomic::AtomicBool};

use okvm_x86_asm::{
    Alu, Assembler, Condition, Operand, R8, R9, R10, R11, R12, R13, R14, R15, RAX, RBP, RBX, RDI,
    RDX, RSI, RSP, Reg, Size::Qword,
};

use super::{
    Code,
    step::{FrameId, Service, Task},
};
use crate::{Addr, Cell, Error, Forth, Host, Result, throw};

const CONTEXT: Reg = R15;
pub(super) const POINTERS: [Reg; 2] = [R14, R13];

const fn field(offset: usize) -> Operand {
    Operand::at(CONTEXT, offset as i32)
}

const TOPS: [Operand; 2] = [field(offset_of!(Context, tops)), field(offset_of!(Context, tops) + 8)];
pub(super) const BOTTOMS: [Operand; 2] =
    [field(offset_of!(Context, bottoms)), field(offset_of!(Context, bottoms) + 8)];
pub(super) const STACK_LIMIT: Operand = field(offset_of!(Context, stack_limit));
pub(super) const ATTENTION: Operand = field(offset_of!(Context, attention));
pub(super) const LOCALS: Operand = field(offset_of!(Context, locals));
const ENTRY_STACK: Operand = field(offset_of!(Context, entry_stack));

/// Where the code is that calls [`serve`], with the service in RDX and operands in RAX and RCX.
pub(super) const SERVICE: usize = 128;

/// Leave to run generated code.
#[derive(Clone, Copy)]
pub struct Permit(());

impl Permit {
    /// Gives that leave.
    ///
    /// # Safety
    ///
    /// The processor is an x86-64 and the heap is executable. The window is the first 4 GiB of the
    /// address space, with nothing that Rust relies on in it or just above it. A fault in code on
    /// the heap goes on where [`landing`] says, with all registers but RAX and RDX as they were.
    pub unsafe fn new() -> Self {
        Self(())
    }
}

impl From<Permit> for okvm_x86_asm::Permit {
    fn from(_: Permit) -> Self {
        // SAFETY: the permit vouches for the processor, and that all of the heap is executable.
        unsafe { Self::new(|_, _| {}) }
    }
}

/// What generated code does after a service.
#[repr(u64)]
enum Next {
    GoOn,
    Throw,
    /// The interpreter has finished the definition.
    Return,
}

#[repr(C)]
struct Reply {
    value: Cell,
    next: Next,
}

/// One entry into generated code.
#[repr(C)]
struct Context {
    /// The stacks' pointers, whenever the engine is running.
    tops: [*mut Cell; 2],
    /// Their first cells. Null once the code is out of date, which makes its next check fail.
    bottoms: [*mut Cell; 2],
    stack_limit: usize,
    attention: *const AtomicBool,
    /// The locals of the definition that was entered. Code calls no other that has any.
    locals: *mut Cell,
    /// The processor's stack pointer before the first definition was called.
    entry_stack: *const usize,
    serve: unsafe extern "sysv64" fn(*mut Context, Cell, usize, Cell, *const usize) -> Reply,
    forth: *mut (),
    code: *const Rc<RefCell<Code>>,
    error: Option<Error>,
}

/// The code that all definitions share: the way in at offset 0, and the way to [`serve`].
pub(super) fn shared_code() -> Vec<u8> {
    const CALLEE_SAVED: [Reg; 6] = [RBX, RBP, R12, R13, R14, R15];
    const ITEMS_NOT_SAVED: [Reg; 7] = [RSI, RDI, R8, R9, R10, R11, RBX];
    let asm = &mut Assembler::default();
    let save_tops = |asm: &mut Assembler| {
        TOPS.into_iter().zip(POINTERS).for_each(|(top, pointer)| asm.store(Qword, top, pointer))
    };
    let load_tops = |asm: &mut Assembler| {
        TOPS.into_iter().zip(POINTERS).for_each(|(top, pointer)| asm.mov(Qword, pointer, top))
    };

    CALLEE_SAVED.into_iter().for_each(|reg| asm.push(reg));
    asm.mov(Qword, CONTEXT, RDI);
    asm.store(Qword, ENTRY_STACK, RSP);
    load_tops(asm);
    asm.call_indirect(RSI);
    save_tops(asm);
    let leave = asm.here();
    asm.mov(Qword, RSP, ENTRY_STACK);
    CALLEE_SAVED.into_iter().rev().for_each(|reg| asm.pop(reg));
    asm.ret();

    asm.bytes.resize(SERVICE, 0xcc);
    save_tops(asm);
    ITEMS_NOT_SAVED.into_iter().for_each(|reg| asm.push(reg));
    asm.mov(Qword, RBX, RSP);
    asm.lea(Qword, R8, Operand::at(RSP, 8 * (ITEMS_NOT_SAVED.len() as i32 + 1)));
    asm.alu_with(Qword, Alu::And, RSP, -16);
    asm.mov(Qword, RDI, CONTEXT);
    asm.mov(Qword, RSI, RAX);
    // The service and the second operand are already in the registers of those arguments.
    asm.call_indirect(field(offset_of!(Context, serve)));
    asm.mov(Qword, RSP, RBX);
    ITEMS_NOT_SAVED.into_iter().rev().for_each(|reg| asm.pop(reg));
    load_tops(asm);
    asm.alu_with(Qword, Alu::Cmp, RDX, Next::Throw as i32);
    let (thrown, finished) = (asm.jump(Some(Condition::EQUAL)), asm.jump(Some(Condition::ABOVE)));
    asm.ret();
    asm.aim(thrown, leave as isize);
    asm.aim(finished, asm.here() as isize);
    asm.pop(RAX);
    asm.ret();
    core::mem::take(&mut asm.bytes)
}

fn bottoms<H>(forth: &mut Forth<H>) -> [*mut Cell; 2] {
    [forth.stack.bottom(), forth.returns.bottom()]
}

fn tops<H>(forth: &mut Forth<H>) -> [*mut Cell; 2] {
    let [data, returns] = bottoms(forth);
    [data.wrapping_add(forth.stack.depth()), returns.wrapping_add(forth.returns.depth())]
}

/// Tells the stacks how deep they are, given their pointers and how far their tops are above them.
fn set_depths<H>(forth: &mut Forth<H>, tops: [*mut Cell; 2], ahead: [i32; 2]) {
    let bottoms = bottoms(forth);
    let depth = |stack: usize| {
        (tops[stack].wrapping_offset(ahead[stack] as isize).addr() - bottoms[stack].addr())
            / size_of::<Cell>()
    };
    forth.stack.set_depth(depth(0));
    forth.returns.set_depth(depth(1));
}

/// Runs the definition whose code starts at `entry`.
pub(super) fn enter<H: Host>(
    forth: &mut Forth<H>,
    _: Permit,
    code: &Rc<RefCell<Code>>,
    entry: u32,
) -> Result {
    let start = code.borrow().bytes.as_ptr();
    let mut context = Context {
        tops: tops(forth),
        bottoms: bottoms(forth),
        stack_limit: forth.stack_limit(),
        attention: forth.attention,
        locals: forth.locals.as_mut_ptr(),
        entry_stack: core::ptr::null(),
        serve: serve::<H>,
        forth: (&raw mut *forth).cast(),
        code,
        error: None,
    };
    // SAFETY: the permit vouches for the machine. The code starts with `shared_code`, has a
    // definition at `entry`, and stays in place while `code` is held. It checks both stacks before
    // it uses them, uses only the locals that `with_locals` keeps in place for this call, and
    // reaches other memory only through 32-bit addresses.
    unsafe {
        let way_in =
            core::mem::transmute::<*const u8, extern "sysv64" fn(*mut Context, *const u8)>(start);
        way_in(&raw mut context, start.add(entry as usize));
    }
    if let Some(error) = context.error {
        return Err(error);
    }
    set_depths(forth, context.tops, [0, 0]);
    Ok(())
}

/// Does a service for generated code. `callers` points to its return addresses.
unsafe extern "sysv64" fn serve<H: Host>(
    context: *mut Context,
    address: Cell,
    service: usize,
    value: Cell,
    callers: *const usize,
) -> Reply {
    // SAFETY: `enter` made the context from a `Forth<H>` and a code store, and waits with both
    // untouched until the code returns.
    let (context, forth, code) =
        unsafe { (&mut *context, &mut *(*context).forth.cast::<Forth<H>>(), &*(*context).code) };
    let service = code.borrow().services[service];
    set_depths(forth, context.tops, service.ahead);
    let outcome = perform(forth, code, service, Addr(address as u32), value);
    if let Task::Operation | Task::Resume = service.task {
        context.tops = tops(forth);
    }
    if forth.watching
        || !forth.native.code.as_ref().is_some_and(|present| Rc::ptr_eq(present, code))
    {
        context.bottoms[0] = core::ptr::null_mut();
    }
    outcome.unwrap_or_else(|mut error| {
        let code = code.borrow();
        // SAFETY: from there up to the entry's mark, the stack holds only return addresses.
        let callers = unsafe {
            core::slice::from_raw_parts(callers, context.entry_stack.offset_from_unsigned(callers))
        };
        for offset in callers
            .iter()
            .take(Error::MAX_FRAMES)
            .map(|caller| caller.wrapping_sub(code.bytes.as_ptr().addr()))
        {
            error = look_up(&code.returns, offset)
                .into_iter()
                .fold(error, |error, frame| blame(&code, error, frame));
        }
        context.error = Some(error);
        Reply { value: 0, next: Next::Throw }
    })
}

fn look_up(table: &[(u32, u32)], offset: usize) -> Option<u32> {
    table.binary_search_by_key(&offset, |entry| entry.0 as usize).ok().map(|index| table[index].1)
}

/// Adds a frame, and those that it was inlined into, to an exception's backtrace.
fn blame(code: &Code, error: Error, frame: FrameId) -> Error {
    let frames = core::iter::successors(Some(&code.frames[frame as usize]), |frame| {
        Some(&code.frames[frame.caller? as usize])
    });
    frames.fold(error, |error, frame| error.within(&frame.definition, frame.index))
}

fn perform<H: Host>(
    forth: &mut Forth<H>,
    code: &RefCell<Code>,
    service: Service,
    addr: Addr,
    value: Cell,
) -> Result<Reply> {
    let frame = code.borrow().frames[service.frame as usize].clone();
    let depth = forth.returns.depth();
    let result = match service.task {
        Task::Resume => forth.check_nesting().map(|()| 0),
        Task::Operation => forth.step(frame.definition.ops[frame.index as usize]).map(|()| 0),
        Task::Poll => forth.poll().map(|()| 0),
        Task::Load(access) => match access.width {
            Some(width) => forth.load_in(access.dialect, addr, width).map(|value| value as Cell),
            None => forth.fetch_cell(access.dialect, addr),
        },
        Task::Store(access) => match access.width {
            Some(width) => forth.store_in(access.dialect, addr, width, value).map(|()| 0),
            None => forth.store_cell(access.dialect, addr, value).map(|()| 0),
        },
    };
    let value = result.map_err(|error| blame(&code.borrow(), error, service.frame))?;
    let next = match service.task {
        Task::Resume => frame.index,
        // The code counts on the depth of the return stack, which `evaluate` can change.
        Task::Operation if forth.returns.depth() != depth => frame.index + 1,
        _ => return Ok(Reply { value, next: Next::GoOn }),
    };
    forth.interpret_ops(&frame.definition, next)?;
    let entry_depth = depth as isize - service.return_depth as isize;
    if frame.definition.word.is_some() && forth.returns.depth() as isize != entry_depth {
        throw!(RETURN_IMBALANCE);
    }
    Ok(Reply { value, next: Next::Return })
}

/// Where generated code goes on after a fault at `pc`.
///
/// # Safety
///
/// `pc` is in generated code, and `context` is what R15 held there.
pub unsafe fn landing(context: u64, pc: u64) -> Option<u64> {
    // SAFETY: generated code keeps its context in R15, and the context its code.
    let code = unsafe { &*(*(context as *const Context)).code }.try_borrow().ok()?;
    let start = code.bytes.as_ptr().addr() as u64;
    look_up(&code.landings, pc.wrapping_sub(start) as usize).map(|offset| start + u64::from(offset))
}
