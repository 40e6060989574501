//! From steps to instructions. What happens seldom is written after a definition's main path.

use alloc::{collections::BTreeMap, vec::Vec};

use okvm_x86_asm::{
    Alu, Assembler, Condition, Operand, RAX, RCX, RDX, RSP, Reg, Shift,
    Size::{Byte, Dword, Qword},
};

use super::{
    Code,
    assembler::Sequences,
    cache::{Cache, DATA, Item, RETURNS},
    depths::{Depths, Point, Reach},
    runtime::{self, POINTERS},
    step::{Access, Arithmetic, FrameId, Label, Service, Step, Task},
};
use crate::{ByteOrder, Dialect, Span, stack::STACK_CELLS};

/// How far a loop is looked through for the items that it uses.
const LOOKAHEAD: usize = 512;

/// A call of the engine off the main path.
struct Aside {
    service: Service,
    /// The jumps that lead here, and the instruction whose fault does.
    jumps: Vec<usize>,
    fault: Option<usize>,
    /// An access's address and value, and where a load's result goes.
    operands: Vec<Item>,
    result: Option<Reg>,
    /// Where the main path goes on.
    back: usize,
    /// Where the items are, if the interpreter can take over here once the code is out of date.
    handover: Option<Cache>,
}

struct Emitter<'a> {
    code: &'a mut Code,
    asm: Assembler,
    /// Where the first byte will lie in the code.
    origin: usize,
    cache: Cache,
    /// The system variables, which are native in every dialect.
    variables: Span,
    return_depth: i32,
    /// What each label expects, and once it is passed, where it is.
    labels: BTreeMap<Label, (Cache, usize)>,
    jumps: Vec<(usize, Label)>,
    asides: Vec<Aside>,
}

/// Appends a definition's code, and gives where it starts; none if there is no room.
pub(super) fn emit(
    code: &mut Code,
    steps: &[Step],
    depths: &Depths,
    variables: Span,
) -> Option<u32> {
    let origin = code.bytes.len().next_multiple_of(16);
    let (landings, returns) = (code.landings.len(), code.returns.len());
    let mut emitter = Emitter {
        code,
        asm: Assembler::default(),
        origin,
        cache: Cache::default(),
        variables,
        return_depth: 0,
        labels: BTreeMap::new(),
        jumps: Vec::new(),
        asides: Vec::new(),
    };
    emitter.main_path(steps, depths)?;
    let bytes = emitter.finish();
    if origin + bytes.len() > code.bytes.capacity() {
        code.landings.truncate(landings);
        code.returns.truncate(returns);
        code.full = true;
        return None;
    }
    code.bytes.resize(origin, 0xcc);
    code.bytes.extend(bytes);
    Some(origin as u32)
}

/// How many items of each stack a loop uses, if its head is step `head`.
fn loop_items(steps: &[Step], depths: &Depths, head: usize, label: Label) -> Option<[usize; 2]> {
    let rest = &steps[head..steps.len().min(head + LOOKAHEAD)];
    let last = rest
        .iter()
        .rposition(|step| matches!(step, Step::Jump(to) | Step::Branch(_, to) if *to == label))?;
    let start = depths.points[head]?;
    let within = rest[..=last]
        .iter()
        .zip(&depths.points[head..])
        .filter_map(|(step, point)| Some((step, (*point)?)));
    let used = |stack: usize| {
        within
            .clone()
            .map(|(step, point)| start.depth[stack] - point.depth[stack] + step.effect()[stack].0)
            .max()
    };
    Some([DATA, RETURNS].map(|stack| used(stack).unwrap_or(0).max(0) as usize))
}

impl Emitter<'_> {
    fn main_path(&mut self, steps: &[Step], depths: &Depths) -> Option<()> {
        let &Step::Label(_, Some(entry)) = steps.first()? else { return None };
        if steps.iter().any(|step| matches!(step, Step::Call(..))) {
            self.asm.alu(Qword, Alu::Cmp, RSP, runtime::STACK_LIMIT);
            self.aside(Condition::BELOW, Task::Resume, entry);
            self.poll(entry);
        }
        if depths.returns != Reach::default() {
            self.check(RETURNS, depths.returns, entry);
        }
        for (index, &step) in steps.iter().enumerate() {
            if let Step::Label(label, _) = step
                && depths.stretches.contains_key(&(index as u32))
            {
                self.labels.insert(label, Default::default());
            }
        }
        let mut reached = true;
        for (index, (&step, &point)) in steps.iter().zip(&depths.points).enumerate() {
            let Some(Point { depth, .. }) = point else { continue };
            self.return_depth = depth[RETURNS];
            if let Step::Label(label, _) = step {
                let items = loop_items(steps, depths, index, label);
                self.label(label, reached, items);
            }
            self.step(step);
            self.cache.release();
            reached = !matches!(step, Step::Jump(_) | Step::Resume(_) | Step::Return(_));
            if let Some(&reach) = depths.stretches.get(&(index as u32)) {
                let frame = self.resumption(step)?;
                self.check(DATA, reach, frame);
            }
        }
        Some(())
    }

    /// Where the interpreter takes over if the check after a step fails.
    fn resumption(&mut self, step: Step) -> Option<FrameId> {
        match step {
            Step::Label(_, frame) => frame,
            Step::Call(_, call) | Step::Operation(call) => {
                let mut next = self.code.frames[call as usize].clone();
                next.index += 1;
                self.code.frames.push(next);
                Some(self.code.frames.len() as FrameId - 1)
            }
            _ => None,
        }
    }

    /// Hands over to the interpreter unless a stack has the items and the room that `reach` needs.
    fn check(&mut self, stack: usize, reach: Reach, frame: FrameId) {
        let slack = STACK_CELLS as i32 - (reach.greatest - reach.least);
        self.asm.lea(Qword, RAX, Operand::at(POINTERS[stack], 8 * reach.least));
        self.asm.alu(Qword, Alu::Sub, RAX, runtime::BOTTOMS[stack]);
        if slack < 0 {
            self.asm.set(RAX, -1);
        }
        self.asm.alu_with(Qword, Alu::Cmp, RAX, 8 * slack.max(0));
        self.aside(Condition::ABOVE, Task::Resume, frame);
    }

    fn poll(&mut self, frame: FrameId) {
        self.asm.mov(Qword, RAX, runtime::ATTENTION);
        self.asm.alu_with(Byte, Alu::Cmp, Operand::at(RAX, 0), 0);
        self.aside(Condition::EQUAL.not(), Task::Poll, frame);
    }

    fn service(&self, task: Task, frame: FrameId) -> Service {
        Service { task, frame, ahead: self.cache.ahead, return_depth: self.return_depth }
    }

    fn aside(&mut self, test: Condition, task: Task, frame: FrameId) {
        let back = self.asm.jump(Some(test));
        let service = self.service(task, frame);
        self.asides.push(Aside {
            service,
            jumps: [back].into(),
            fault: None,
            operands: Vec::new(),
            result: None,
            back,
            handover: None,
        });
    }

    /// The poll at a loop's head. The loop may have no check that would hand it over.
    fn poll_in_loop(&mut self, frame: FrameId) {
        self.poll(frame);
        let is_inlined = self.code.frames[frame as usize].caller.is_some();
        if let Some(aside) = self.asides.last_mut().filter(|_| !is_inlined) {
            aside.handover = Some(self.cache.clone());
        }
    }

    fn call(&mut self, offset: usize) -> usize {
        let end = self.asm.call();
        self.asm.aim(end, offset as isize - self.origin as isize);
        end
    }

    fn call_engine(&mut self, service: Service) {
        self.asm.set(RDX, self.code.services.len() as i64);
        self.code.services.push(service);
        self.call(runtime::SERVICE);
    }

    fn flush(&mut self) {
        self.cache.conform(&mut self.asm, &Cache::default());
    }

    /// Puts the items where a label expects them. The first jump to it decides where that is.
    fn conform_to(&mut self, label: Label, items: Option<[usize; 2]>) {
        let (target, _) =
            self.labels.entry(label).or_insert_with(|| (self.cache.for_label(items), 0));
        self.cache.conform(&mut self.asm, target);
    }

    fn label(&mut self, label: Label, reached: bool, loop_items: Option<[usize; 2]>) {
        if reached {
            self.conform_to(label, loop_items);
        }
        if loop_items.is_some() {
            self.asm.align();
        }
        let (expected, offset) = self.labels.entry(label).or_default();
        self.cache.clone_from(expected);
        *offset = self.asm.here();
    }

    fn jump(&mut self, test: Option<Condition>, label: Label) {
        self.conform_to(label, None);
        self.jumps.push((self.asm.jump(test), label));
    }

    fn pop(&mut self) -> Item {
        self.cache.pop(&mut self.asm, DATA)
    }

    fn push(&mut self, item: Item) {
        self.cache.push(&mut self.asm, DATA, item);
    }

    fn put(&mut self, to: Reg, item: Item) {
        match item {
            Item::Known(value) => self.asm.set(to, value),
            Item::In(from) => self.asm.mov(Qword, to, from),
        }
    }

    /// The register that an item is in, or else `scratch` with the item put there.
    fn in_reg(&mut self, item: Item, scratch: Reg) -> Reg {
        let Item::In(reg) = item else {
            self.put(scratch, item);
            return scratch;
        };
        reg
    }

    fn spare_reg(&self, item: Item) -> Option<Reg> {
        if let Item::In(reg) = item {
            Some(reg).filter(|&reg| self.cache.is_spare(reg))
        } else {
            None
        }
    }

    /// A register for a result: the operand's own, if nothing else needs that.
    fn result_reg(&mut self, operand: Item) -> Reg {
        self.spare_reg(operand).unwrap_or_else(|| self.cache.take_reg(&mut self.asm))
    }

    fn alu(&mut self, alu: Alu, to: Reg, item: Item) {
        match item {
            Item::Known(value) if value == i64::from(value as i32) => {
                self.asm.alu_with(Qword, alu, to, value as i32)
            }
            _ => {
                let from = self.in_reg(item, RCX);
                self.asm.alu(Qword, alu, to, from);
            }
        }
    }

    fn step(&mut self, step: Step) {
        match step {
            Step::Push(value) => self.push(Item::Known(value)),
            Step::Shuffle(taken, given) => {
                let mut items = [Item::Known(0); 4];
                for index in (0..taken).rev() {
                    if given.contains(&index) {
                        items[usize::from(index)] = self.pop();
                    } else {
                        self.cache.discard(DATA);
                    }
                }
                given.iter().for_each(|&index| self.push(items[usize::from(index)]));
            }
            Step::Compute(arithmetic) => {
                let (b, a) = (self.pop(), self.pop());
                let result = self.compute(arithmetic, a, b);
                self.push(result);
            }
            Step::Narrow { signed } => {
                let item = self.pop();
                let (to, from) = (self.result_reg(item), self.in_reg(item, RAX));
                if signed {
                    self.asm.sign_extend(Qword, Dword, to, from);
                } else {
                    self.asm.zero_extend(Dword, to, from);
                }
                self.push(Item::In(to));
            }
            Step::Compare(test) => {
                let first = self.compare(test);
                let to = self.result_reg(first);
                self.asm.flag(test, to);
                self.push(Item::In(to));
            }
            Step::Load(access, frame) => self.load(access, frame),
            Step::Store(access, frame) => self.store(access, frame),
            Step::FetchLocal(index) => {
                let to = self.cache.take_reg(&mut self.asm);
                let local = self.local(index);
                self.asm.mov(Qword, to, local);
                self.push(Item::In(to));
            }
            Step::StoreLocal(index) => {
                let item = self.pop();
                let (from, local) = (self.in_reg(item, RCX), self.local(index));
                self.asm.store(Qword, local, from);
            }
            Step::ToReturns => {
                let item = self.pop();
                self.cache.push(&mut self.asm, RETURNS, item);
            }
            Step::FromReturns => {
                let item = self.cache.pop(&mut self.asm, RETURNS);
                self.push(item);
            }
            Step::CopyReturn { index, .. } => {
                let item = self.cache.peek(&mut self.asm, RETURNS, index.into());
                self.push(item);
            }
            Step::Label(..) => {}
            Step::Jump(label) => self.jump(None, label),
            Step::Branch(test, label) => {
                self.compare(test);
                self.jump(Some(test), label);
            }
            Step::Poll(frame) => self.poll_in_loop(frame),
            Step::Call(offset, frame) => {
                self.flush();
                let end = self.call(offset.map_or(self.origin, |offset| offset as usize));
                self.code.returns.push(((self.origin + end) as u32, frame));
            }
            Step::Return(_) if self.return_depth == 0 => {
                self.flush();
                self.asm.ret();
            }
            Step::Operation(frame) => self.hand_over(Task::Operation, frame),
            Step::Resume(frame) | Step::Return(frame) => self.hand_over(Task::Resume, frame),
        }
    }

    /// A local's memory, by way of RAX.
    fn local(&mut self, index: u8) -> Operand {
        self.asm.mov(Qword, RAX, runtime::LOCALS);
        Operand::at(RAX, 8 * i32::from(index))
    }

    fn hand_over(&mut self, task: Task, frame: FrameId) {
        self.flush();
        self.call_engine(self.service(task, frame));
    }

    /// Sets the processor's flags from the top two items, and gives the deeper one.
    fn compare(&mut self, test: Condition) -> Item {
        let (b, a) = (self.pop(), self.pop());
        if test.0 & !1 == Condition::OVERFLOW.0 {
            self.put(RAX, a);
            self.alu(Alu::Add, RAX, b);
        } else {
            let reg = self.in_reg(a, RAX);
            self.alu(Alu::Cmp, reg, b);
        }
        a
    }

    fn compute(&mut self, arithmetic: Arithmetic, mut a: Item, mut b: Item) -> Item {
        use Arithmetic::{
            Add, And, Multiply, Or, ShiftLeft, ShiftRight, ShiftSigned, Subtract, Xor,
        };
        let better_swapped = matches!(a, Item::Known(_))
            || self.spare_reg(a).is_none() && self.spare_reg(b).is_some();
        if better_swapped && matches!(arithmetic, Add | Multiply | And | Or | Xor) {
            (a, b) = (b, a);
        }
        match (arithmetic, a, b) {
            (_, Item::Known(a), Item::Known(b)) => return Item::Known(arithmetic.of(a, b)),
            (Multiply | And, ..) | (_, _, Item::In(_) | Item::Known(..0 | 1..)) => {}
            (_, _, Item::Known(0)) => return a,
        }
        let to = self.result_reg(a);
        if let (Add, Item::In(from), Item::Known(value @ -0x8000_0000..0x8000_0000)) =
            (arithmetic, a, b)
        {
            self.asm.lea(Qword, to, Operand::at(from, value as i32));
            return Item::In(to);
        }
        self.put(to, a);
        match (arithmetic, b) {
            (Add, _) => self.alu(Alu::Add, to, b),
            (Subtract, _) => self.alu(Alu::Sub, to, b),
            (And, _) => self.alu(Alu::And, to, b),
            (Or, _) => self.alu(Alu::Or, to, b),
            (Xor, _) => self.alu(Alu::Xor, to, b),
            (Multiply, Item::Known(factor)) if factor.count_ones() == 1 => {
                self.shift(Shift::Left, to, Item::Known(factor.trailing_zeros().into()))
            }
            (Multiply, _) => {
                let by = self.in_reg(b, RCX);
                self.asm.multiply(Qword, to, by);
            }
            (ShiftLeft, _) => self.shift(Shift::Left, to, b),
            (ShiftRight, _) => self.shift(Shift::Right, to, b),
            (ShiftSigned, _) => self.shift(Shift::Signed, to, b),
        }
        Item::In(to)
    }

    /// The processor uses six bits of a count, where Forth moves every bit out from 64 on.
    fn shift(&mut self, shift: Shift, reg: Reg, count: Item) {
        if let Item::Known(count @ 0..64) = count {
            return self.asm.shift(Qword, shift, reg, Some(count as u8));
        }
        self.put(RCX, count);
        self.asm.alu_with(Qword, Alu::Cmp, RCX, 64);
        self.asm.alu(Qword, Alu::Sbb, RAX, RAX);
        if shift == Shift::Signed {
            self.asm.alu_with(Qword, Alu::Xor, RAX, -1);
            self.asm.alu(Qword, Alu::Or, RCX, RAX);
        } else {
            self.asm.alu(Qword, Alu::And, reg, RAX);
        }
        self.asm.shift(Qword, shift, reg, None);
    }

    /// Writes one access to the window. The engine makes it instead if it faults, as that of an
    /// I/O port does, or if a foreign dialect aims it at a system variable.
    fn access(
        &mut self,
        service: Service,
        dialect: Dialect,
        operands: Vec<Item>,
        result: Option<Reg>,
        write: impl FnOnce(&mut Assembler, Reg) -> usize,
    ) {
        let (address, mut jumps) = (self.in_reg(operands[0], RAX), Vec::new());
        if dialect != Dialect::NATIVE {
            self.asm.lea(
                Qword,
                RDX,
                Operand::at(address, self.variables.addr.0.wrapping_neg() as i32),
            );
            self.asm.zero_extend(Dword, RDX, RDX);
            self.asm.alu_with(Qword, Alu::Cmp, RDX, self.variables.len as i32);
            jumps.push(self.asm.jump(Some(Condition::BELOW)));
        }
        let fault = Some(write(&mut self.asm, address));
        self.asides.push(Aside {
            service,
            jumps,
            fault,
            operands,
            result,
            back: self.asm.here(),
            handover: None,
        });
    }

    fn load(&mut self, access: Access, frame: FrameId) {
        let address = self.pop();
        let to = self.result_reg(address);
        self.access(
            self.service(Task::Load(access), frame),
            access.dialect,
            [address].into(),
            Some(to),
            |asm, address| {
                let start = asm.here();
                asm.load_window(to, address, access.width());
                if access.dialect.order == ByteOrder::Big {
                    asm.reverse(to, access.width());
                }
                start
            },
        );
        self.push(Item::In(to));
    }

    fn store(&mut self, access: Access, frame: FrameId) {
        let (address, value) = (self.pop(), self.pop());
        let mut from = self.in_reg(value, RCX);
        if access.dialect.order == ByteOrder::Big {
            self.asm.mov(Qword, RCX, core::mem::replace(&mut from, RCX));
            self.asm.reverse(RCX, access.width());
        }
        self.access(
            self.service(Task::Store(access), frame),
            access.dialect,
            [address, value].into(),
            None,
            |asm, address| {
                let start = asm.here();
                asm.store_window(address, from, access.width());
                start
            },
        );
    }

    /// Writes the asides, and aims all jumps.
    fn finish(mut self) -> Vec<u8> {
        for aside in core::mem::take(&mut self.asides) {
            let start = self.asm.here();
            aside.jumps.iter().for_each(|&end| self.asm.aim(end, start as isize));
            self.code.landings.extend(
                aside.fault.map(|at| ((self.origin + at) as u32, (self.origin + start) as u32)),
            );
            aside.operands.iter().zip([RAX, RCX]).for_each(|(&item, to)| self.put(to, item));
            self.call_engine(aside.service);
            aside.result.into_iter().for_each(|to| self.asm.mov(Qword, to, RAX));
            let is_current = aside.handover.is_some().then(|| {
                self.asm.alu_with(Qword, Alu::Cmp, runtime::BOTTOMS[DATA], 0);
                Condition::EQUAL.not()
            });
            let end = self.asm.jump(is_current);
            self.asm.aim(end, aside.back as isize);
            if let Some(cache) = aside.handover {
                (self.cache, self.return_depth) = (cache, aside.service.return_depth);
                self.hand_over(Task::Resume, aside.service.frame);
            }
        }
        self.jumps
            .iter()
            .for_each(|&(end, label)| self.asm.aim(end, self.labels[&label].1 as isize));
        self.asm.bytes
    }
}
