//! The engine's state, and what it needs of its host.

use alloc::{rc::Rc, vec::Vec};
use core::{
    ops::Range,
    sync::atomic::{AtomicBool, Ordering},
};

use crate::{
    Addr, Cell, Definition, Dialect, Dictionary, Error, Group, InstanceItem, Memory, Pool, Result,
    Ring, Span, Stack, SystemVariable, Xt,
    compile::Compiler,
    input::Source,
    native::Native,
    number::Picture,
    space::{DataSpace, SystemArea},
    throw, words,
};

/// What a command may take of the heap without asking.
const MODEST: usize = 512 << 10;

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
    /// Whether much of what the heap keeps for the prompt is in use.
    fn is_exhausted(&self) -> bool;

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
    /// Whether a word that the text interpreter has found leaves its name to a number or a symbol.
    fn gives_way(_forth: &mut Forth<Self>, _xt: Xt) -> Result<bool> {
        Ok(false)
    }
    /// The value of a name that is neither a word nor a number (clause 7.6.6).
    fn symbol(_forth: &mut Forth<Self>, _name: &str) -> Result<Option<Cell>> {
        Ok(None)
    }
    /// Advice for a name, in lower case, that is a command on other systems.
    fn habit(_name: &str) -> Option<&'static str> {
        None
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
    /// The locals of the innermost running definition that has any.
    pub(crate) locals: Vec<Cell>,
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
            locals: Vec::new(),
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

    /// Fails unless the heap can lend `bytes` for the length of a command. What it keeps for the
    /// prompt covers a modest amount.
    pub fn need_scratch(&self, bytes: usize) -> Result {
        if bytes > MODEST && !self.host.has_room(bytes) {
            throw!(NO_MEMORY, "that is more than the firmware can hold; add memory");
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
}
