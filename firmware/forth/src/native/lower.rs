//! From a definition's operations to steps, with small words inlined and others compiled first.

use alloc::{rc::Rc, vec, vec::Vec};

use okvm_x86_asm::Condition;

use super::{
    Code, Outcome, depths, emit, key, primitives,
    step::{self, Frame, FrameId, Label, Step},
};
use crate::{Behavior, Cell, Definition, Dialect, Forth, Host, IntoCell, Op, Place, Span, Xt};

/// The most steps of a word that is inlined.
const MAX_INLINED: usize = 96;
/// How far inlining, and compiling the words that a word calls, go down.
const MAX_NESTING: usize = 12;
/// The most operations that one definition's steps may come from. A larger one is interpreted.
const MAX_OPS: usize = 4096;
/// The heap that compiling such a definition can take.
const ROOM: usize = 2 << 20;

/// Compiles a definition from `start` on, unless that is done, and gives where its code starts.
pub(super) fn compile<H: Host>(
    forth: &Forth<H>,
    code: &mut Code,
    definition: &Rc<Definition>,
    start: u32,
    nesting: usize,
) -> Option<u32> {
    let key = key(definition, start);
    match code.outcomes.get(&key) {
        Some((_, Outcome::Compiled(entry))) => return Some(*entry),
        Some((_, Outcome::Interpreted)) => return None,
        _ if nesting > MAX_NESTING || code.is_full() || !forth.host.has_room(ROOM) => return None,
        _ => {}
    }
    code.outcomes.insert(key, (definition.clone(), Outcome::Interpreted));
    code.newest = code.newest.max(definition.word);
    let mut lowering = Lowering { forth, code, labels: 0, budget: MAX_OPS, nesting };
    let mut body = Body { definition, start, caller: None, steps: Vec::new() };
    lowering.body(&mut body)?;
    let depths = depths::analyze(&body.steps)?;
    let entry = emit::emit(code, &body.steps, &depths, forth.system.variables())?;
    code.outcomes.insert(key, (definition.clone(), Outcome::Compiled(entry)));
    Some(entry)
}

struct Lowering<'a, H> {
    forth: &'a Forth<H>,
    code: &'a mut Code,
    labels: Label,
    /// How many more operations may be lowered.
    budget: usize,
    nesting: usize,
}

/// The steps of a definition, or of one that is being inlined.
struct Body<'a> {
    definition: &'a Rc<Definition>,
    start: u32,
    caller: Option<FrameId>,
    steps: Vec<Step>,
}

impl Body<'_> {
    fn push(&mut self, step: Step) {
        step::append(&mut self.steps, step);
    }

    fn push_span(&mut self, span: Span) {
        self.push(Step::Push(span.addr.into_cell()));
        self.push(Step::Push(span.len.into()));
    }

    fn phrase(&mut self, text: &str, frame: FrameId) {
        primitives::expand(&mut self.steps, text, self.definition.dialect, frame);
    }

    /// Takes a flag, and jumps if it is as `wanted`.
    fn branch(&mut self, wanted: bool, label: Label, frame: FrameId) {
        self.phrase("s 0", frame);
        self.push(Step::Branch(
            if wanted { Condition::EQUAL.not() } else { Condition::EQUAL },
            label,
        ));
    }

    /// A step that needs the definition to be a call of its own; none if it is being inlined.
    fn leave(&mut self, step: Step) -> Option<()> {
        self.caller.is_none().then(|| self.push(step))
    }

    /// A step on a local; none if the definition has no cell for it.
    fn on_local(&mut self, step: fn(u8) -> Step, index: u8) -> Option<()> {
        (usize::from(index) < self.definition.locals.len()).then(|| self.push(step(index)))
    }

    /// Applies a native word to a fixed address.
    fn at(&mut self, addr: impl IntoCell, word: &str, frame: FrameId) {
        self.push(Step::Push(addr.into_cell()));
        primitives::expand(&mut self.steps, word, Dialect::NATIVE, frame);
    }

    /// `+loop`. A constant step crosses the limit when the index ends up less than that past it.
    fn step_loop(&mut self, body: Label, frame: FrameId) {
        let dialect = self.definition.dialect;
        if let Some(&Step::Push(step @ 1..0x8000_0000)) = self.steps.last() {
            self.phrase("r> + s dup >r %limit - u", frame);
            self.push(Step::Push(step));
            return self.push(Step::Branch(Condition::BELOW.not(), body));
        }
        self.phrase("i %limit - %spare %left", frame);
        self.push(Step::Push(Cell::MIN));
        primitives::expand(&mut self.steps, "xor swap dup r> + s >r %spare %left", dialect, frame);
        self.push(Step::Branch(Condition::OVERFLOW.not(), body));
    }
}

impl<H: Host> Lowering<'_, H> {
    fn new_labels(&mut self, count: usize) -> Label {
        self.labels += count as Label;
        self.labels - count as Label
    }

    fn body(&mut self, body: &mut Body) -> Option<()> {
        let (definition, start) = (body.definition, body.start as usize);
        let ops = &definition.ops;
        self.budget = self.budget.checked_sub(ops.len() + 1)?;
        // For each operation: whether a branch goes there, and whether one goes back there.
        let mut targets = vec![[false; 2]; ops.len() + 1];
        for (index, mut op) in ops.iter().copied().enumerate().skip(start) {
            if let Some(target) = op.target_mut().map(|target| *target as usize) {
                let marks = targets.get_mut(target).filter(|_| target >= start)?;
                *marks = [true, marks[1] || target <= index];
            }
        }
        let first = self.new_labels(ops.len() + 1);
        let end = first + ops.len() as Label;
        for (index, [target, looped]) in targets.into_iter().enumerate().skip(start) {
            let frame = self.code.frames.len() as FrameId;
            self.code.frames.push(Frame {
                definition: definition.clone(),
                index: index as u32,
                caller: body.caller,
            });
            let left_early = index == ops.len() && body.caller.is_some() && ops.contains(&Op::Exit);
            if target || left_early || index == start && body.caller.is_none() {
                body.push(Step::Label(
                    first + index as Label,
                    body.caller.is_none().then_some(frame),
                ));
            }
            if looped {
                body.push(Step::Poll(frame));
            }
            match (ops.get(index), body.caller) {
                (None | Some(Op::Exit), None) => body.push(Step::Return(frame)),
                (Some(Op::Exit), Some(_)) => body.push(Step::Jump(end)),
                (None, Some(_)) => {}
                (Some(&op), _) => self.op(body, op, first, frame)?,
            }
            if body.caller.is_some() && body.steps.len() > MAX_INLINED {
                return None;
            }
        }
        Some(())
    }

    fn op(&mut self, body: &mut Body, op: Op, first: Label, frame: FrameId) -> Option<()> {
        match op {
            Op::Literal(value) => body.push(Step::Push(value)),
            Op::Tick(xt) => body.push(Step::Push(xt.into_cell())),
            Op::CountedString(addr) => body.push(Step::Push(addr.into_cell())),
            Op::String(span) => body.push_span(span),
            Op::Call(xt) => return self.call(body, xt, frame),
            Op::To(xt) => match self.behavior(xt) {
                Some(&Behavior::Value(Place::Fixed(addr))) => body.at(addr, "!", frame),
                _ => return body.leave(Step::Operation(frame)),
            },
            Op::Locals { first, taken, count } => {
                for index in (0..count).rev() {
                    if index >= taken {
                        body.push(Step::Push(0));
                    }
                    body.on_local(Step::StoreLocal, first + index)?;
                }
            }
            Op::Local(index) => return body.on_local(Step::FetchLocal, index),
            Op::ToLocal(index) => return body.on_local(Step::StoreLocal, index),
            Op::Postpone(_) | Op::Print(_) => return body.leave(Step::Operation(frame)),
            Op::Does | Op::Exit => return body.leave(Step::Resume(frame)),
            Op::Then | Op::Begin | Op::Case => {}
            Op::EndCase => body.phrase("drop", frame),
            Op::If(to) | Op::While(to) | Op::Until(to) => body.branch(false, first + to, frame),
            Op::Else(to) | Op::Again(to) | Op::Repeat(to) | Op::EndOf(to) => {
                body.push(Step::Jump(first + to))
            }
            Op::Of(other) => {
                body.phrase("over =", frame);
                body.branch(false, first + other, frame);
                body.phrase("drop", frame);
            }
            Op::Do => body.phrase("ss 2>r", frame),
            Op::Loop(to) => {
                body.phrase("r> 1+ s dup >r %limit s", frame);
                body.push(Step::Branch(Condition::EQUAL.not(), first + to));
                body.phrase("unloop", frame);
            }
            Op::PlusLoop(to) => {
                body.step_loop(first + to, frame);
                body.phrase("unloop", frame);
            }
            Op::Leave(end) => {
                body.phrase("unloop", frame);
                body.push(Step::Jump(first + end));
            }
            Op::QueryDo(end) => {
                self.detour(body, ["2dup =", "2drop", "ss 2>r"], Step::Jump(first + end), frame)
            }
            Op::QueryLeave(end) => {
                self.detour(body, ["", "unloop", ""], Step::Jump(first + end), frame)
            }
            Op::AbortIf(_) if body.caller.is_some() => return None,
            Op::AbortIf(_) => self.detour(body, ["dup", "", "drop"], Step::Resume(frame), frame),
        }
        Some(())
    }

    /// If `test` leaves true, does `before` and goes `away`; otherwise does `rest`.
    fn detour(
        &mut self,
        body: &mut Body,
        [test, before, rest]: [&str; 3],
        away: Step,
        frame: FrameId,
    ) {
        let stay = self.new_labels(1);
        body.phrase(test, frame);
        body.branch(false, stay, frame);
        body.phrase(before, frame);
        body.push(away);
        body.push(Step::Label(stay, None));
        body.phrase(rest, frame);
    }

    fn behavior(&mut self, xt: Xt) -> Option<&Behavior<H>> {
        self.code.newest = self.code.newest.max(Some(xt));
        self.forth.dictionary.word(xt).ok().map(|word| &word.behavior)
    }

    fn call(&mut self, body: &mut Body, xt: Xt, frame: FrameId) -> Option<()> {
        let forth = self.forth;
        // Some cells are native in every dialect, and only the engine knows which.
        let plain = |dialect| dialect == Dialect::NATIVE || forth.data.native_cells.is_empty();
        let mut primitive = |dialect| {
            forth.is_language_word(xt)
                && plain(dialect)
                && primitives::expand(&mut body.steps, forth.dictionary.name(xt), dialect, frame)
        };
        match self.behavior(xt) {
            Some(Behavior::Native(_)) if primitive(Dialect::NATIVE) => {}
            Some(&Behavior::Dialectal(_, dialect)) if primitive(dialect) => {}
            Some(&Behavior::Constant(value)) => body.push(Step::Push(value)),
            Some(&Behavior::TwoConstant(pair)) => {
                pair.into_iter().for_each(|value| body.push(Step::Push(value)))
            }
            Some(
                &(Behavior::Created(addr)
                | Behavior::Variable(Place::Fixed(addr))
                | Behavior::Buffer(Span { addr, .. })),
            ) => body.at(addr, "", frame),
            Some(&Behavior::Value(Place::Fixed(addr))) => body.at(addr, "@", frame),
            Some(&Behavior::Field(offset)) => body.at(offset, "+", frame),
            Some(Behavior::Colon(callee)) => {
                let callee = callee.clone();
                return self.call_definition(body, None, &callee, 0, frame);
            }
            Some(&Behavior::Does(addr, ref callee, start)) => {
                let callee = callee.clone();
                return self.call_definition(body, Some(addr.into_cell()), &callee, start, frame);
            }
            _ => return body.leave(Step::Operation(frame)),
        }
        Some(())
    }

    fn call_definition(
        &mut self,
        body: &mut Body,
        argument: Option<Cell>,
        callee: &Rc<Definition>,
        start: u32,
        frame: FrameId,
    ) -> Option<()> {
        // Entering another dialect changes how built-in words read lengths, which the engine does.
        // It also gives a call its locals.
        let is_new = self.forth.native.notes_first_calls && !callee.has_run();
        if callee.dialect != body.definition.dialect || is_new || !callee.locals.is_empty() {
            return body.leave(Step::Operation(frame));
        }
        let steps = match self.inlined(callee, start, frame) {
            Some(steps) => steps,
            None if body.caller.is_some() => return None,
            None if key(callee, start) == key(body.definition, body.start) => {
                vec![Step::Call(None, frame)]
            }
            None => match compile(self.forth, self.code, callee, start, self.nesting + 1) {
                Some(entry) => vec![Step::Call(Some(entry), frame)],
                None => return body.leave(Step::Operation(frame)),
            },
        };
        argument.map(Step::Push).into_iter().chain(steps).for_each(|step| body.push(step));
        Some(())
    }

    /// A word's steps, if they are few, call nothing, and have the same effect on every path.
    fn inlined(
        &mut self,
        definition: &Rc<Definition>,
        start: u32,
        caller: FrameId,
    ) -> Option<Vec<Step>> {
        let (key, frames) = (key(definition, start), self.code.frames.len());
        let tried = self.code.outcomes.get(&key).map(|(_, outcome)| *outcome);
        let busy = self.nesting > MAX_NESTING || self.budget < MAX_OPS / 2;
        if busy
            || definition.ops.len() > MAX_INLINED
            // FCode's loops may stall, and an inlined one cannot be handed to the interpreter.
            || !definition.offsets.is_empty() && definition.has_loop()
            || matches!(tried, Some(Outcome::NotInlined | Outcome::Interpreted))
        {
            return None;
        }
        // A word that calls itself finds this.
        let before = self.code.outcomes.insert(key, (definition.clone(), Outcome::NotInlined));
        let mut body = Body { definition, start, caller: Some(caller), steps: Vec::new() };
        self.nesting += 1;
        let fits = self.body(&mut body).is_some() && depths::is_uniform(&body.steps);
        self.nesting -= 1;
        match before {
            Some(before) => drop(self.code.outcomes.insert(key, before)),
            None if fits => drop(self.code.outcomes.remove(&key)),
            None => {}
        }
        if !fits {
            self.code.frames.truncate(frames);
        }
        fits.then_some(body.steps)
    }
}
