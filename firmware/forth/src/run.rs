//! The inner interpreter: executes words and their lists of operations, and catches exceptions.

use alloc::rc::Rc;

use crate::{
    Behavior, Cell, CellWidth, Definition, Dialect, Error, Forth, Host, Op, Result, Xt, error,
    stack::STACK_CELLS, throw,
};

/// How much of the Rust stack nested calls may take. Every kind of nesting passes through
/// [`Forth::execute`] or a colon definition, so this one limit stops every runaway.
const MAX_RUST_STACK: usize = 1 << 20;

/// How much of the Rust stack a command takes that does not nest.
const SHALLOW: usize = 8 << 10;

#[cold]
fn out_of_memory() -> Error {
    Error::new(error::NO_MEMORY, "out of memory: calls nest too deeply for what they hold")
}

/// An address in the caller's stack frame.
#[inline(always)]
pub(crate) fn stack_address() -> usize {
    let marker = 0u8;
    (&raw const marker).addr()
}

impl<H: Host> Forth<H> {
    /// The lowest address of the Rust stack at which another call may start.
    pub(crate) fn stack_limit(&self) -> usize {
        self.stack_mark.saturating_sub(MAX_RUST_STACK)
    }

    /// Fails if calls nest too deeply for another.
    #[inline]
    pub(crate) fn check_nesting(&self) -> Result {
        if stack_address() < self.stack_limit() {
            throw!(RETURN_OVERFLOW, "return stack overflow: calls nest too deeply");
        }
        Ok(())
    }

    /// Whether the stacks and the heap have room for a driver's method to run.
    pub fn has_headroom(&self) -> bool {
        self.stack.depth().max(self.returns.depth()) < STACK_CELLS - 256
            && stack_address() > self.stack_limit() + (64 << 10)
            && !self.host.is_exhausted()
    }

    /// `execute`
    pub fn execute(&mut self, xt: Xt) -> Result {
        self.check_nesting()?;
        self.check_heap()?;
        self.call(xt)
    }

    /// Fails if nested calls have used up the heap. Each may hold locals, or a copy of a long text.
    #[inline]
    pub(crate) fn check_heap(&self) -> Result {
        if stack_address() < self.stack_mark.saturating_sub(SHALLOW) && self.host.is_exhausted() {
            return Err(out_of_memory());
        }
        Ok(())
    }

    #[inline]
    fn call(&mut self, xt: Xt) -> Result {
        match self.dictionary.word(xt)?.behavior {
            Behavior::Native(run) => run(self),
            Behavior::Dialectal(run, dialect) => run(self, dialect),
            Behavior::Colon(ref definition) => self.run_colon(&definition.clone(), 0),
            Behavior::Constant(value) => self.stack.push(value),
            Behavior::Created(addr) => self.stack.push(addr),
            _ => self.call_rarer(xt),
        }
    }

    /// The behaviors that would make the frame of every colon definition larger.
    #[inline(never)]
    fn call_rarer(&mut self, xt: Xt) -> Result {
        match self.dictionary.word(xt)?.behavior {
            Behavior::Closure(ref run) => run.clone()(self),
            Behavior::Register { get, .. } => get(self).and_then(|value| self.stack.push(value)),
            Behavior::Does(addr, ref definition, start) => {
                let definition = definition.clone();
                self.stack.push(addr)?;
                self.run_colon(&definition, start)
            }
            Behavior::Variable(place) => self.address(place).and_then(|addr| self.stack.push(addr)),
            Behavior::Buffer(block) => self.stack.push(block.addr),
            Behavior::TwoConstant(pair) => self.stack.push_all(&pair),
            Behavior::Value(place) => {
                let addr = self.address(place)?;
                self.stack.push(self.fetch(addr)?)
            }
            Behavior::TwoValue(body) => {
                self.stack.push_all(&[self.fetch(body.offset(8))?, self.fetch(body)?])
            }
            Behavior::Defer(place) => {
                let addr = self.address(place)?;
                let behavior = self.dictionary.xt(self.fetch(addr)?)?;
                // A ring of defer words is a loop as well, if this call becomes a jump.
                self.poll()?;
                self.execute(behavior).map_err(|error| self.blame_defer(error, xt, behavior))
            }
            Behavior::Field(offset) => self.stack.apply(|[addr]| [addr.wrapping_add(offset)]),
            Behavior::Marker => self.forget(xt),
            Behavior::Unfinished => {
                throw!(
                    UNSUPPORTED,
                    "the definition of {} is not finished",
                    self.dictionary.name(xt)
                )
            }
            Behavior::Alias(other) => self.execute(other),
            Behavior::Native(_)
            | Behavior::Dialectal(..)
            | Behavior::Colon(_)
            | Behavior::Constant(_)
            | Behavior::Created(_) => self.execute(xt),
        }
    }

    #[cold]
    fn blame_defer(&self, error: Error, defer: Xt, behavior: Xt) -> Error {
        match self.dictionary.name(behavior) {
            "(unset-defer)" => {
                let name = self.dictionary.name(defer);
                Error::new(error.code(), alloc::format!("{name} is an uninitialized defer word"))
            }
            _ => error,
        }
    }

    fn run_colon(&mut self, definition: &Rc<Definition>, start: u32) -> Result {
        self.check_nesting()?;
        self.poll()?;
        let depth = self.returns.depth();
        self.run_ops(definition, start)?;
        if self.returns.depth() != depth {
            throw!(RETURN_IMBALANCE);
        }
        Ok(())
    }

    /// Runs a definition that may leave items on the return stack, or take its caller's. Only the
    /// interpreter can.
    pub fn run_unbalanced(&mut self, definition: &Rc<Definition>) -> Result {
        self.check_nesting()?;
        self.poll()?;
        definition.calls.set(1);
        self.speaking(definition.dialect, |forth| {
            forth.with_locals(definition, |forth| forth.interpret_ops(definition, 0))
        })
    }

    pub(crate) fn run_ops(&mut self, definition: &Rc<Definition>, start: u32) -> Result {
        if definition.dialect.cells == CellWidth::Bits32 && !self.stack.narrow {
            return self.run_narrow(definition, start);
        }
        if !definition.locals.is_empty() {
            return self.with_locals(definition, |forth| forth.run_body(definition, start));
        }
        self.run_body(definition, start)
    }

    #[inline(always)]
    fn run_body(&mut self, definition: &Rc<Definition>, start: u32) -> Result {
        self.run_native(definition, start).unwrap_or_else(|| self.interpret_ops(definition, start))
    }

    /// The reference for what a definition does.
    pub(crate) fn interpret_ops(&mut self, definition: &Rc<Definition>, start: u32) -> Result {
        let mut index = start;
        self.running += 1;
        let result = self.interpret_from(definition, &mut index);
        self.running -= 1;
        result.map_err(|error| error.within(definition, index))
    }

    #[inline(always)]
    fn interpret_from(&mut self, definition: &Rc<Definition>, index: &mut u32) -> Result {
        let dialect = definition.dialect;
        loop {
            if self.watching {
                H::before_op(self, definition, *index)?;
            }
            let Some(&op) = definition.ops.get(*index as usize) else { break };
            let next = *index + 1;
            let jump = match op {
                Op::Call(xt) => self.call(xt).map(|()| None)?,
                Op::Literal(value) => self.stack.push(value).map(|()| None)?,
                Op::If(target) | Op::While(target) | Op::Until(target) => {
                    (dialect.signed(self.stack.pop()?) == 0).then_some(target)
                }
                Op::Else(target) | Op::Again(target) | Op::Repeat(target) | Op::EndOf(target) => {
                    Some(target)
                }
                Op::Do => self.start_loop(dialect, false).map(|_| None)?,
                Op::QueryDo(end) => (!self.start_loop(dialect, true)?).then_some(end),
                Op::Loop(body) => self.advance_loop(dialect, 1)?.then_some(body),
                Op::PlusLoop(body) => {
                    let step = self.stack.pop()?;
                    self.advance_loop(dialect, step)?.then_some(body)
                }
                Op::QueryLeave(_) if dialect.signed(self.stack.pop()?) == 0 => None,
                Op::Leave(end) | Op::QueryLeave(end) => {
                    self.returns.take::<2>().map(|_| Some(end))?
                }
                Op::Of(other) => (!self.selects(dialect)?).then_some(other),
                Op::Exit => break,
                Op::Does => return self.give_behavior(definition, next),
                Op::AbortIf(_) if dialect.signed(self.stack.pop()?) == 0 => None,
                _ => self.step(op).map(|()| None)?,
            };
            if jump.is_some_and(|target| target < next) {
                self.poll()?;
            }
            *index = jump.unwrap_or(next);
        }
        Ok(())
    }

    #[cold]
    fn run_narrow(&mut self, definition: &Rc<Definition>, start: u32) -> Result {
        self.speaking(definition.dialect, |forth| forth.run_ops(definition, start))
    }

    /// Runs `work` for code of a dialect: text is compiled in it, and lengths are read by it.
    pub fn speaking<T>(&mut self, dialect: Dialect, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (self.dialect, self.stack.narrow);
        (self.dialect, self.stack.narrow) = (dialect, dialect.cells == CellWidth::Bits32);
        let result = work(self);
        (self.dialect, self.stack.narrow) = outer;
        result
    }

    /// Does an operation that does not branch. For `abort"`, the flag has been found true.
    #[inline(never)]
    pub(crate) fn step(&mut self, op: Op) -> Result {
        match op {
            Op::Literal(value) => self.stack.push(value),
            Op::Call(xt) => self.execute(xt),
            Op::Tick(xt) => self.stack.push(xt),
            Op::To(xt) => self.store_to(xt),
            Op::Locals { first, taken, count } => self.start_locals(first, taken, count),
            Op::Local(index) => self.local(index).copied().and_then(|item| self.stack.push(item)),
            Op::ToLocal(index) => {
                *self.local(index)? = self.stack.pop()?;
                Ok(())
            }
            Op::Postpone(xt) => self.act_as_compiling(xt),
            Op::String(span) => self.stack.push_span(span),
            Op::CountedString(addr) => self.stack.push(addr),
            Op::Print(span) => self.emit_span(span),
            Op::AbortIf(span) => Err(Error::new(error::ABORT_MESSAGE, self.text(span)?)),
            Op::EndCase => self.stack.pop().map(drop),
            Op::Then | Op::Begin | Op::Case => Ok(()),
            _ => throw!(COMPILE_ONLY),
        }
    }

    /// Moves a loop's limit and first index to the return stack; false if the loop is skipped.
    fn start_loop(&mut self, dialect: Dialect, may_skip: bool) -> Result<bool> {
        let [limit, index] = self.stack.take()?.map(|item| dialect.signed(item));
        if may_skip && limit == index {
            return Ok(false);
        }
        self.returns.push_all(&[limit, index]).map(|()| true)
    }

    /// Adds to the index; false, and the loop's parameters are gone, if it crossed the limit.
    #[inline]
    fn advance_loop(&mut self, dialect: Dialect, step: Cell) -> Result<bool> {
        let [limit, index] = self.returns.take()?;
        // With the limit moved to the least number, crossing it is a signed overflow.
        let shift = 64 - dialect.bits();
        let distance = (index.wrapping_sub(limit) << shift) ^ Cell::MIN;
        if distance.checked_add(step << shift).is_none() {
            return Ok(false);
        }
        self.returns.push_all(&[limit, dialect.signed(index.wrapping_add(step))]).map(|()| true)
    }

    /// `of`: whether the selector matches; it stays if it does not.
    fn selects(&mut self, dialect: Dialect) -> Result<bool> {
        let [selector, value] = self.stack.take()?;
        let matches = dialect.signed(selector) == dialect.signed(value);
        if !matches {
            self.stack.push(selector)?;
        }
        Ok(matches)
    }

    #[inline(never)]
    fn give_behavior(&mut self, definition: &Rc<Definition>, start: u32) -> Result {
        self.compiler.latest.into_iter().for_each(|xt| self.native.discard_from(xt));
        let latest = self.compiler.latest.map(|xt| self.dictionary.word_mut(xt)).transpose()?;
        if let Some(word) = latest
            && let Behavior::Created(body) | Behavior::Does(body, ..) = word.behavior
        {
            word.behavior = Behavior::Does(body, definition.clone(), start);
            return Ok(());
        }
        throw!(NO_BODY, "does> needs a word made by create")
    }

    /// Runs `work` as `catch` does. After an exception, which is the inner error, the stacks have
    /// their earlier depths and the current instance is as it was. The outer error is one that
    /// no `catch` may stop.
    pub fn catch<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<Result<T>> {
        let depths = (self.stack.depth(), self.returns.depth());
        let (context, open) = (self.host.context(), self.open_definitions());
        let state = self.get(crate::SystemVariable::State);
        match work(self) {
            Err(error) if error.escapes() => Err(error),
            Err(error) => {
                self.stack.set_depth(depths.0);
                self.returns.set_depth(depths.1);
                self.host.restore(context);
                self.abandon_definitions(open);
                self.set(
                    crate::SystemVariable::State,
                    if self.compiler.is_open() { state } else { 0 },
                );
                Ok(Err(error))
            }
            done => Ok(done),
        }
    }
}
