//! The compiler: builds a definition's list of operations, and matches its control structures
//! (clause 7.3.8). Outside a definition, a control structure makes a temporary one, which runs as
//! soon as the structure closes.

use alloc::{rc::Rc, vec::Vec};

use crate::{Behavior, Definition, Forth, Host, Op, Result, Span, SystemVariable, Word, Xt, throw};

/// The most operations in one definition.
const MAX_OPS: usize = 1 << 16;
/// How deep control structures, and temporary definitions, may nest.
const MAX_NESTING: usize = 1024;

/// An open control structure. Each holds indices of operations.
enum Control {
    /// A forward branch.
    Orig(u32),
    /// Where a backward branch goes.
    Dest(u32),
    /// A counted loop: its body, and the branches that leave it.
    Do(u32, Vec<u32>),
    /// A `case`, with its `endof` branches.
    Case(Vec<u32>),
    /// An `of`.
    Of(u32),
}

impl Control {
    fn opener(&self) -> &'static str {
        match self {
            Self::Orig(_) => "if or while",
            Self::Dest(_) => "begin",
            Self::Do(..) => "do",
            Self::Case(_) => "case",
            Self::Of(_) => "of",
        }
    }
}

/// A definition that is being compiled.
struct Open {
    definition: Definition,
    control: Vec<Control>,
    /// How many of its locals were declared before its latest `does>`, and so are out of reach.
    hidden_locals: usize,
}

impl Open {
    fn next(&self) -> u32 {
        self.definition.ops.len() as u32
    }

    /// Makes forward branches go to the next operation.
    fn resolve(&mut self, branches: &[u32]) {
        let next = self.next();
        for &branch in branches {
            if let Some(target) = self.definition.ops[branch as usize].target_mut() {
                *target = next;
            }
        }
    }
}

#[derive(Default)]
pub(crate) struct Compiler {
    /// Innermost last. A temporary definition can open between `[` and `]` of another.
    open: Vec<Open>,
    /// The word that `immediate` and `does>` change.
    pub(crate) latest: Option<Xt>,
    /// Whether `instance` has been said since the last word with data.
    pub(crate) instance: bool,
    /// The word `exit`, whose compiled form is an operation of its own.
    pub(crate) exit: Option<Xt>,
}

impl Compiler {
    pub(crate) fn is_open(&self) -> bool {
        !self.open.is_empty()
    }

    /// The index of the open definition's local of this name.
    pub(crate) fn local(&self, name: &str) -> Option<u8> {
        let open = self.open.last()?;
        let index =
            open.definition.locals.iter().rposition(|own| own.eq_ignore_ascii_case(name))?;
        (index >= open.hidden_locals).then_some(index as u8)
    }

    fn innermost(&mut self) -> Result<&mut Open> {
        match self.open.last_mut() {
            Some(open) => Ok(open),
            None => throw!(COMPILE_ONLY),
        }
    }
}

fn mismatch<T>(wanted: &str, found: Option<Control>) -> Result<T> {
    match found {
        Some(found) => throw!(CONTROL_MISMATCH, "no {wanted} to match; {} is open", found.opener()),
        None => throw!(CONTROL_MISMATCH, "no {wanted} to match"),
    }
}

impl<H: Host> Forth<H> {
    /// Whether the engine is in compilation state.
    pub fn compiling(&self) -> bool {
        self.get(SystemVariable::State) != 0
    }

    /// How many definitions are open.
    pub fn open_definitions(&self) -> usize {
        self.compiler.open.len()
    }

    /// Drops open definitions until `keep` are left, and returns to interpretation state.
    pub fn abandon_definitions(&mut self, keep: usize) {
        while self.compiler.open.len() > keep {
            let word = self.compiler.open.pop().and_then(|open| open.definition.word);
            // A word that others follow stays as an unfinished one, as they may be in use.
            if let Some(xt) = word.filter(|&xt| self.dictionary.since(xt).nth(1).is_none()) {
                self.remove_from(xt);
            }
        }
        self.compiler.instance = false;
        self.set(SystemVariable::State, 0);
    }

    /// The word being defined.
    pub(crate) fn open_word(&self) -> Result<Xt> {
        match self.compiler.open.last().and_then(|open| open.definition.word) {
            Some(xt) => Ok(xt),
            None => throw!(COMPILE_ONLY),
        }
    }

    fn open(&mut self, word: Option<Xt>) -> Result {
        if self.compiler.open.len() >= MAX_NESTING {
            throw!(NESTED_DEFINITION, "more than {MAX_NESTING} definitions are open");
        }
        let definition = Definition::new(word, self.dialect, Vec::new());
        self.compiler.open.push(Open { definition, control: Vec::new(), hidden_locals: 0 });
        self.set(SystemVariable::State, -1);
        Ok(())
    }

    /// `:`. The name stays hidden until the definition ends.
    pub fn begin_colon(&mut self, name: &str) -> Result<Xt> {
        if self.compiling() && self.compiler.is_open() {
            throw!(NESTED_DEFINITION);
        }
        let xt = self.define(name, Behavior::Unfinished)?;
        self.dictionary.word_mut(xt)?.visible = false;
        self.open(Some(xt))?;
        Ok(xt)
    }

    /// `;`
    pub fn end_colon(&mut self) -> Result {
        self.check_balanced()?;
        let xt = self.open_word()?;
        let definition = self.close()?;
        let word = self.dictionary.word_mut(xt)?;
        word.behavior = Behavior::Colon(Rc::new(definition));
        word.visible = !word.name.is_empty();
        self.compiler.latest = Some(xt);
        Ok(())
    }

    /// `does>`. What follows it runs in a call of its own.
    pub(crate) fn compile_does(&mut self) -> Result {
        self.open_word()?;
        self.check_balanced()?;
        let open = self.compiler.innermost()?;
        open.hidden_locals = open.definition.locals.len();
        self.compile(Op::Does)
    }

    pub(crate) fn check_balanced(&mut self) -> Result {
        match self.compiler.innermost()?.control.last() {
            Some(open) => throw!(CONTROL_MISMATCH, "{} is still open", open.opener()),
            None => Ok(()),
        }
    }

    fn close(&mut self) -> Result<Definition> {
        self.set(SystemVariable::State, 0);
        let Some(mut open) = self.compiler.open.pop() else { throw!(COMPILE_ONLY) };
        open.definition.ops.shrink_to_fit();
        open.definition.offsets.shrink_to_fit();
        Ok(open.definition)
    }

    /// Appends an operation, and gives its index.
    fn append(&mut self, op: Op) -> Result<u32> {
        let ops = &self.compiler.innermost()?.definition.ops;
        let (index, full) = (ops.len(), ops.len() == ops.capacity());
        if index >= MAX_OPS {
            throw!(DICTIONARY_FULL, "a definition holds at most {MAX_OPS} operations");
        }
        if full {
            self.need_room(2 * index * size_of::<Op>())?;
        }
        self.compiler.innermost()?.definition.ops.push(op);
        Ok(index as u32)
    }

    /// Appends an operation that is no part of a control structure.
    pub fn compile(&mut self, op: Op) -> Result {
        self.append(op).map(drop)
    }

    /// `compile,`
    pub fn compile_call(&mut self, xt: Xt) -> Result {
        self.compile(self.call_op(xt))
    }

    /// Does to the open definition what a word does while compiling, even between `[` and `]`.
    pub(crate) fn act_as_compiling(&mut self, xt: Xt) -> Result {
        if !self.dictionary.word(xt)?.immediate {
            return self.compile_call(xt);
        }
        if self.compiling() || !self.compiler.is_open() {
            return self.execute(xt);
        }
        self.set(SystemVariable::State, -1);
        let result = self.execute(xt);
        self.set(SystemVariable::State, 0);
        result
    }

    /// The operation that executes a word.
    pub fn call_op(&self, xt: Xt) -> Op {
        match self.dictionary.word(xt) {
            _ if self.compiler.exit == Some(xt) => Op::Exit,
            // The few numbers that are also words compile as any number does.
            Ok(Word { behavior: Behavior::Constant(value), doc: Some(_), name, .. })
                if name.parse() == Ok(*value) =>
            {
                Op::Literal(*value)
            }
            _ => Op::Call(xt),
        }
    }

    /// Compiles an operation in compilation state, and otherwise does it now.
    pub fn compile_or_run(&mut self, op: Op) -> Result {
        if self.compiling() { self.compile(op) } else { self.step(op) }
    }

    /// Keeps a string for as long as the code that is being interpreted or compiled needs it.
    /// A null byte follows it.
    pub fn keep_string(&mut self, bytes: &[u8]) -> Result<Span> {
        if !self.compiling() {
            return self.temporary(bytes);
        }
        let addr = match self.compiler.innermost()?.definition.word {
            Some(_) => self.data.allot((bytes.len() as i64 + 8) & !7)?,
            None => self.buffers.temporary.take_terminated(bytes.len())?.addr,
        };
        self.write_terminated(addr, bytes)
    }

    /// Appends the operation that opens a structure.
    fn open_structure(&mut self, op: Op, control: impl FnOnce(u32) -> Control) -> Result {
        if !self.compiling() {
            self.open(None)?;
        }
        let index = self.append(op)?;
        self.push_control(control(index))
    }

    fn push_control(&mut self, control: Control) -> Result {
        let stack = &mut self.compiler.innermost()?.control;
        if stack.len() >= MAX_NESTING {
            throw!(CONTROL_MISMATCH, "control structures nest more than {MAX_NESTING} deep");
        }
        stack.push(control);
        Ok(())
    }

    fn pop_control(&mut self) -> Option<Control> {
        self.compiler.open.last_mut()?.control.pop()
    }

    /// Appends the operation that closes a structure, and makes `branches` go past it.
    fn close_structure(&mut self, op: Op, branches: &[u32]) -> Result {
        self.append(op)?;
        let open = self.compiler.innermost()?;
        open.resolve(branches);
        if open.definition.word.is_some() || !open.control.is_empty() {
            return Ok(());
        }
        self.end_temporary()
    }

    /// Opens a temporary definition.
    pub fn begin_temporary(&mut self) -> Result {
        self.open(None)
    }

    /// Closes a temporary definition, and runs it.
    pub fn end_temporary(&mut self) -> Result {
        let definition = Rc::new(self.close()?);
        self.run_ops(&definition, 0)
    }

    /// The open definition, for a compiler that resolves its own branches.
    pub fn open_definition(&mut self) -> Result<&mut Definition> {
        Ok(&mut self.compiler.innermost()?.definition)
    }

    fn pop_orig(&mut self) -> Result<u32> {
        match self.pop_control() {
            Some(Control::Orig(branch)) => Ok(branch),
            other => mismatch("if or while", other),
        }
    }

    fn pop_dest(&mut self) -> Result<u32> {
        match self.pop_control() {
            Some(Control::Dest(target)) => Ok(target),
            other => mismatch("begin", other),
        }
    }

    /// `if`
    pub(crate) fn compile_if(&mut self) -> Result {
        self.open_structure(Op::If(0), Control::Orig)
    }

    /// `else`
    pub(crate) fn compile_else(&mut self) -> Result {
        let branch = self.pop_orig()?;
        let index = self.append(Op::Else(0))?;
        self.compiler.innermost()?.resolve(&[branch]);
        self.push_control(Control::Orig(index))
    }

    /// `then`
    pub(crate) fn compile_then(&mut self) -> Result {
        let branch = self.pop_orig()?;
        self.close_structure(Op::Then, &[branch])
    }

    /// `begin`
    pub(crate) fn compile_begin(&mut self) -> Result {
        self.open_structure(Op::Begin, |index| Control::Dest(index + 1))
    }

    /// `while`
    pub(crate) fn compile_while(&mut self) -> Result {
        let target = self.pop_dest()?;
        let index = self.append(Op::While(0))?;
        self.push_control(Control::Orig(index))?;
        self.push_control(Control::Dest(target))
    }

    /// `until` or `again`, as `op` says.
    pub(crate) fn compile_back(&mut self, op: fn(u32) -> Op) -> Result {
        let target = self.pop_dest()?;
        self.close_structure(op(target), &[])
    }

    /// `repeat`
    pub(crate) fn compile_repeat(&mut self) -> Result {
        let target = self.pop_dest()?;
        let branch = self.pop_orig()?;
        self.close_structure(Op::Repeat(target), &[branch])
    }

    /// `do`
    pub(crate) fn compile_do(&mut self) -> Result {
        self.open_structure(Op::Do, |index| Control::Do(index + 1, Vec::new()))
    }

    /// `?do`
    pub(crate) fn compile_query_do(&mut self) -> Result {
        self.open_structure(Op::QueryDo(0), |index| Control::Do(index + 1, [index].into()))
    }

    /// `loop` or `+loop`, as `op` says.
    pub(crate) fn compile_loop(&mut self, op: fn(u32) -> Op) -> Result {
        match self.pop_control() {
            Some(Control::Do(body, leaves)) => self.close_structure(op(body), &leaves),
            other => mismatch("do", other),
        }
    }

    /// `leave` or `?leave`, as `op` says.
    pub(crate) fn compile_leave(&mut self, op: fn(u32) -> Op) -> Result {
        let index = self.append(op(0))?;
        for control in self.compiler.innermost()?.control.iter_mut().rev() {
            if let Control::Do(_, leaves) = control {
                leaves.push(index);
                return Ok(());
            }
        }
        self.compiler.innermost()?.definition.ops.pop();
        mismatch("do", None)
    }

    /// `case`
    pub(crate) fn compile_case(&mut self) -> Result {
        self.open_structure(Op::Case, |_| Control::Case(Vec::new()))
    }

    /// `of`
    pub(crate) fn compile_of(&mut self) -> Result {
        let ends = self.pop_case()?;
        self.push_control(Control::Case(ends))?;
        let index = self.append(Op::Of(0))?;
        self.push_control(Control::Of(index))
    }

    /// `endof`
    pub(crate) fn compile_endof(&mut self) -> Result {
        let branch = match self.pop_control() {
            Some(Control::Of(branch)) => branch,
            other => return mismatch("of", other),
        };
        let mut ends = self.pop_case()?;
        ends.push(self.append(Op::EndOf(0))?);
        self.compiler.innermost()?.resolve(&[branch]);
        self.push_control(Control::Case(ends))
    }

    /// `endcase`
    pub(crate) fn compile_endcase(&mut self) -> Result {
        let ends = self.pop_case()?;
        self.close_structure(Op::EndCase, &ends)
    }

    fn pop_case(&mut self) -> Result<Vec<u32>> {
        match self.pop_control() {
            Some(Control::Case(ends)) => Ok(ends),
            other => mismatch("case", other),
        }
    }
}
