//! The engine's state, what it needs of its host, and its access to the window.

use alloc::{rc::Rc, string::String, vec::Vec};
use core::{
    ops::Range,
    sync::atomic::{AtomicBool, Ordering},
};

use crate::{
    Addr, Cell, Definition, Dialect, Dictionary, Error, Group, InstanceItem, Memory, Owner, Pool,
    Result, Ring, Span, Stack, SystemVariable, Width, Xt,
    compile::Compiler,
    input::Source,
    native::Native,
    number::Picture,
    space::{DataSpace, SystemArea},
    throw, words,
};

/// The longest name, path or message that a word takes from the stack.
const MAX_TEXT: u32 = 64 << 10;

/// The system around the engine.
pub trait Host: Sized + 'static {
    /// What `catch` saves besides the stack depths: the current instance.
    type Context: Copy;

    /// The present context.
    fn context(&self) -> Self::Context;
    /// Returns to an earlier context.
    fn restore(&mut self, context: Self::Context);
    /// Whether the heap can give `bytes` and still serve the prompt.
    fn has_room(&self, bytes: usize) -> bool;

    /// Writes to the console.
    fn write(forth: &mut Forth<Self>, bytes: &[u8]) -> Result;
    /// Ends a line on the console.
    fn write_newline(forth: &mut Forth<Self>) -> Result;
    /// `exit?`: pauses if a page is full, and tells whether the user wants no more output.
    fn page_break(forth: &mut Forth<Self>) -> Result<bool>;
    /// Reads a further command line from the console; none at the end of input.
    fn read_line(forth: &mut Forth<Self>) -> Result<Option<Vec<u8>>>;
    /// Does what the attention flag was raised for.
    fn attend(forth: &mut Forth<Self>) -> Result;

    /// While [`Forth::watching`] is set: comes before each operation, and at a definition's end.
    fn before_op(forth: &mut Forth<Self>, definition: &Rc<Definition>, index: u32) -> Result;

    /// The word that takes the place of one that is found by name, and whether it is immediate.
    fn stand_in(_forth: &Forth<Self>, _xt: Xt) -> Option<(Xt, bool)> {
        None
    }
    /// The value of a name that is neither a word nor a number (clause 7.6.6).
    fn symbol(_forth: &mut Forth<Self>, _name: &str) -> Result<Option<Cell>> {
        Ok(None)
    }

    /// Adds an item to the active package's instance data. Each new instance gets a copy of an
    /// initialized item, and zeroes for any other.
    fn new_instance_item(
        forth: &mut Forth<Self>,
        len: u32,
        initialized: bool,
    ) -> Result<InstanceItem>;
    /// Where an item lies in the current instance.
    fn instance_item(forth: &mut Forth<Self>, item: InstanceItem) -> Result<Addr>;
}

/// Acts on a name, or gives false to leave it to the text interpreter.
type Overlay<H> = fn(&mut Forth<H>, &str) -> Result<bool>;

/// The parts of the window that are the engine's.
pub struct Layout {
    /// At least 256 KiB for variables and buffers.
    pub system: Range<u32>,
    /// The data space.
    pub data: Range<u32>,
    /// What `alloc-mem` gives out.
    pub pool: Range<u32>,
}

/// The engine's buffers in the system area.
pub(crate) struct Buffers {
    pub(crate) picture: Picture,
    pub(crate) word: Span,
    pub(crate) pad: Span,
    pub(crate) line: Span,
    /// Interpreted strings.
    pub(crate) strings: Ring,
    /// The strings of temporary definitions, which must outlast any number of interpreted ones.
    pub(crate) temporary: Ring,
}

/// A Forth system. Each word gets all of it, and hands the parts that they need to plain functions.
pub struct Forth<H> {
    /// The data stack.
    pub stack: Stack,
    /// The return stack. It holds what programs put there and loop parameters, never addresses
    /// to return to.
    pub returns: Stack,
    /// All words.
    pub dictionary: Dictionary<H>,
    /// The window.
    pub memory: Rc<dyn Memory>,
    /// The allocator of window memory.
    pub pool: Pool,
    /// The system around the engine.
    pub host: H,
    /// The dialect in which new words are compiled.
    pub dialect: Dialect,
    pub(crate) system: SystemArea,
    pub(crate) buffers: Buffers,
    pub(crate) data: DataSpace,
    pub(crate) compiler: Compiler,
    pub(crate) source: Source,
    /// The categories of built-in words, each with its words.
    pub(crate) groups: Vec<(&'static str, &'static str, Range<Xt>)>,
    /// What `catch` caught last, so that a `throw` of its code keeps its message.
    pub(crate) caught: Option<Error>,
    /// The address of the Rust stack when the engine was made.
    pub(crate) stack_mark: usize,
    pub(crate) attention: &'static AtomicBool,
    pub(crate) native: Native,
    /// The first word that is not of the language itself.
    language_end: Xt,
    /// Whether [`Host::before_op`] is called. All code is interpreted then.
    pub watching: bool,
    /// How many definitions the interpreter is in.
    pub running: u32,
    /// While an assembler is at work, it sees each name before the text interpreter does.
    pub overlay: Option<Overlay<H>>,
}

impl<H: Host> Forth<H> {
    /// An engine with the Forth language's words, in hexadecimal. Whenever `attention` is raised,
    /// running code soon calls [`Host::attend`].
    pub fn new(
        memory: Rc<dyn Memory>,
        layout: Layout,
        attention: &'static AtomicBool,
        host: H,
    ) -> Self {
        let mut system = SystemArea::new(layout.system);
        let buffers = Buffers {
            picture: Picture::new(system.new_buffer(512)),
            word: system.new_buffer(512),
            pad: system.new_buffer(1024),
            line: system.new_buffer(14 << 10),
            strings: Ring::new(system.new_buffer(128 << 10)),
            temporary: Ring::new(system.new_buffer(32 << 10)),
        };
        let dictionary = Dictionary::new();
        let mut forth = Self {
            stack: Stack::data(),
            returns: Stack::returns(),
            language_end: dictionary.next_xt(),
            dictionary,
            native: Native::new(memory.native_permit()),
            watching: false,
            running: 0,
            overlay: None,
            memory,
            pool: Pool::new(layout.pool),
            host,
            dialect: Dialect::NATIVE,
            system,
            buffers,
            data: DataSpace::new(layout.data),
            compiler: Compiler::default(),
            source: Source::default(),
            groups: Vec::new(),
            caught: None,
            stack_mark: crate::run::stack_address(),
            attention,
        };
        forth.set(SystemVariable::Base, 16);
        words::groups().into_iter().for_each(|group| forth.add_group(group));
        forth.compiler.exit = forth.dictionary.find("exit");
        forth.language_end = forth.dictionary.next_xt();
        forth
    }

    /// Whether a word is one of the engine's own, in any dialect.
    pub(crate) fn is_language_word(&self, xt: Xt) -> bool {
        self.original(xt) < self.language_end
    }

    /// The word that `xt` is a dialect's form of, or else `xt`.
    pub fn original(&self, xt: Xt) -> Xt {
        self.dictionary.original(xt)
    }

    /// Adds built-in words to the global wordlist.
    pub fn add_group(&mut self, group: Group<H>) {
        self.category(group.name, group.title, |forth| {
            for builtin in group.words {
                forth.add_builtin(builtin.name, builtin.doc, builtin.behavior(), builtin.immediate);
            }
        });
    }

    /// Files the words that `define` makes under a category of `help`.
    pub fn category<T>(
        &mut self,
        name: &'static str,
        title: &'static str,
        define: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let first = self.dictionary.next_xt();
        let result = define(self);
        self.groups.push((name, title, first..self.dictionary.next_xt()));
        result
    }

    /// The categories of built-in words: name, title and words. A name may stand more than once.
    pub fn categories(&self) -> &[(&'static str, &'static str, Range<Xt>)] {
        &self.groups
    }

    /// Lets the host act if its timer has fired. Every loop that a user can make long calls this.
    #[inline]
    pub fn poll(&mut self) -> Result {
        if self.attention.load(Ordering::Relaxed) { H::attend(self) } else { Ok(()) }
    }

    /// Fails unless the heap has `bytes` to spare. Whatever grows at a user's wish asks first.
    pub fn need_room(&self, bytes: usize) -> Result {
        if !self.host.has_room(bytes) {
            throw!(DICTIONARY_FULL, "the dictionary is full; forget some words, or add memory");
        }
        Ok(())
    }

    /// A system variable's value.
    pub fn get(&self, variable: SystemVariable) -> Cell {
        self.fetch(self.system.address(variable)).unwrap_or_default()
    }

    /// Sets a system variable.
    pub fn set(&self, variable: SystemVariable, value: Cell) {
        // The system area is always mapped.
        let _ = self.store(self.system.address(variable), value);
    }

    /// A new cell among the system variables, for start-up code.
    pub fn new_system_variable(&mut self) -> Addr {
        self.system.new_variable()
    }

    /// A new buffer in the system area, for start-up code.
    pub fn new_system_buffer(&mut self, len: u32) -> Span {
        self.system.new_buffer(len)
    }

    /// Reads a native cell.
    pub fn fetch(&self, addr: Addr) -> Result<Cell> {
        Ok(self.memory.load(addr, Width::Octlet)? as Cell)
    }

    /// Writes a native cell.
    pub fn store(&self, addr: Addr, value: Cell) -> Result {
        Ok(self.memory.store(addr, Width::Octlet, value as u64)?)
    }

    /// Adds bytes to the data space, and gives their address.
    pub fn allot_bytes(&mut self, bytes: &[u8]) -> Result<Addr> {
        let start = self.data.allot(bytes.len() as i64)?;
        self.memory.write(start, bytes)?;
        Ok(start)
    }

    /// Copies bytes out of the window.
    pub fn bytes(&self, span: Span) -> Result<Vec<u8>> {
        let (mut bytes, len) = (Vec::new(), span.len as usize);
        // Callers go on to convert and copy what they get, so there must be room for that too.
        if span.len > MAX_TEXT && !self.host.has_room(8 * len) || bytes.try_reserve(len).is_err() {
            throw!(NO_MEMORY, "{len} bytes are more than the firmware can hold; add memory");
        }
        bytes.resize(len, 0);
        self.memory.read(span.addr, &mut bytes)?;
        Ok(bytes)
    }

    /// Copies a name, path or message out of the window.
    pub fn text(&self, span: Span) -> Result<String> {
        if span.len > MAX_TEXT {
            throw!(STRING_OVERFLOW, "the text has {} bytes; the limit is {MAX_TEXT}", span.len);
        }
        Ok(crate::text(&self.bytes(span)?))
    }

    /// Pops a name, path or message.
    pub fn pop_text(&mut self) -> Result<String> {
        let span = self.stack.pop_span()?;
        self.text(span)
    }

    /// Pops an execution token.
    pub fn pop_xt(&mut self) -> Result<Xt> {
        let item = self.stack.pop()?;
        self.dictionary.xt(item)
    }

    /// Puts bytes in a temporary buffer, with a null byte after them.
    pub fn temporary(&mut self, bytes: &[u8]) -> Result<Span> {
        let span = self.buffers.strings.take_terminated(bytes.len())?;
        self.write_terminated(span.addr, bytes)
    }

    /// Pushes a string in a temporary buffer.
    pub fn push_bytes(&mut self, bytes: &[u8]) -> Result {
        let span = self.temporary(bytes)?;
        self.stack.push_span(span)
    }

    /// Writes bytes and a null byte after them; gives the span of the bytes.
    pub fn write_terminated(&self, addr: Addr, bytes: &[u8]) -> Result<Span> {
        let len = bytes.len() as u32;
        self.memory.write(addr, bytes)?;
        self.memory.store(addr.offset(len), Width::Byte, 0)?;
        Ok(Span { addr, len })
    }

    /// Allocates window memory. `align` is a power of two.
    pub fn allocate(&mut self, len: u32, align: u32, owner: Owner) -> Result<Span> {
        match self.host.has_room(0).then(|| self.pool.allocate(len, align, owner)).flatten() {
            Some(block) => Ok(block),
            None => {
                throw!(NO_MEMORY, "out of memory: there are no {len:#x} free bytes; add memory")
            }
        }
    }

    /// Lends `work` a block of window memory.
    pub fn with_block<T>(
        &mut self,
        len: u32,
        work: impl FnOnce(&mut Self, Span) -> Result<T>,
    ) -> Result<T> {
        let block = self.allocate(len, 1, Owner::Firmware)?;
        let result = work(self, block);
        self.pool.release(block.addr);
        result
    }

    /// `type`: writes bytes to the console as they are.
    pub fn emit(&mut self, bytes: &[u8]) -> Result {
        self.poll()?;
        let column = self.get(SystemVariable::Column).wrapping_add(bytes.len() as Cell);
        self.set(SystemVariable::Column, column);
        H::write(self, bytes)
    }

    /// Writes the bytes of a span to the console.
    pub fn emit_span(&mut self, span: Span) -> Result {
        span.chunks(4096).try_for_each(|chunk| {
            let bytes = self.bytes(chunk)?;
            self.emit(&bytes)
        })
    }

    /// `cr`: ends the line.
    pub fn newline(&mut self) -> Result {
        self.poll()?;
        self.set(SystemVariable::Column, 0);
        self.set(SystemVariable::Line, self.get(SystemVariable::Line).wrapping_add(1));
        H::write_newline(self)
    }

    /// Ends the line, unless nothing is on it.
    pub fn fresh_line(&mut self) -> Result {
        if self.get(SystemVariable::Column) == 0 { Ok(()) } else { self.newline() }
    }

    /// Writes text, in which each line feed ends a line.
    pub fn print(&mut self, text: &str) -> Result {
        for (index, line) in text.split('\n').enumerate() {
            if index > 0 {
                self.newline()?;
            }
            if !line.is_empty() {
                self.emit(line.as_bytes())?;
            }
        }
        Ok(())
    }

    /// Writes text on a line of its own.
    pub fn print_line(&mut self, text: &str) -> Result {
        self.fresh_line()?;
        self.print(text)?;
        self.newline()
    }

    /// Writes `count` spaces.
    pub fn spaces(&mut self, mut count: Cell) -> Result {
        while count > 0 {
            self.emit(&[b' '; 64][..count.min(64) as usize])?;
            count -= 64;
        }
        Ok(())
    }
}
