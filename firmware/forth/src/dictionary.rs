//! The dictionary (clause 3.1): every word in the order of its making, found by name within a
//! wordlist. It lies outside the window, so only defining words change it.

use alloc::{borrow::Cow, collections::BTreeMap, rc::Rc, vec, vec::Vec};

use crate::{Addr, Cell, Definition, Dialect, Forth, IntoCell, Result, Span, throw};

/// Execution tokens start here on the stack, so that a small number or an address of RAM is
/// seldom mistaken for one.
const FIRST_XT: Cell = 0x7c00_0000;

/// An execution token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Xt(u32);

impl IntoCell for Xt {
    fn into_cell(self) -> Cell {
        FIRST_XT + Cell::from(self.0)
    }
}

/// A name space: the global one, or a package's methods.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wordlist(u32);

impl Wordlist {
    /// The globally visible words.
    pub const FORTH: Self = Self(0);
}

/// One item of a package's instance data (clause 3.2.2.3.1). Only the host gives it meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InstanceItem {
    /// Which package.
    pub package: u32,
    /// Which of its items.
    pub index: u32,
}

/// Where a word keeps its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// In one place for good.
    Fixed(Addr),
    /// In the current instance.
    Instance(InstanceItem),
}

/// What `help` says of a built-in word.
#[derive(Clone, Copy, Debug)]
pub struct Doc {
    /// The stack effect, without its parentheses.
    pub effect: &'static str,
    /// One line on what it does.
    pub help: &'static str,
}

/// Rust code that carries state of its own.
pub type Closure<H> = Rc<dyn Fn(&mut Forth<H>) -> Result>;

/// What executing a word does.
pub enum Behavior<H> {
    /// Runs Rust code.
    Native(fn(&mut Forth<H>) -> Result),
    /// Runs Rust code in a dialect.
    Dialectal(fn(&mut Forth<H>, Dialect) -> Result, Dialect),
    /// Runs Rust code that carries state of its own.
    Closure(Closure<H>),
    /// Pushes what Rust code computes; `to` calls `set`.
    Register {
        /// Gives the value.
        get: fn(&mut Forth<H>) -> Result<Cell>,
        /// Takes a new one.
        set: fn(&mut Forth<H>, Cell) -> Result,
    },
    /// Runs a colon definition.
    Colon(Rc<Definition>),
    /// A colon definition that has not been ended.
    Unfinished,
    /// `create`: pushes an address.
    Created(Addr),
    /// `create` and `does>`: pushes an address, then runs a definition from an index on.
    Does(Addr, Rc<Definition>, u32),
    /// `variable`: pushes an address.
    Variable(Place),
    /// `buffer:`, outside an instance: pushes the address of a block that the word owns.
    Buffer(Span),
    /// `constant`
    Constant(Cell),
    /// `2constant`
    TwoConstant([Cell; 2]),
    /// `value`
    Value(Place),
    /// `2value`
    TwoValue(Addr),
    /// `defer`
    Defer(Place),
    /// `field`: adds an offset.
    Field(Cell),
    /// `marker`: forgets itself.
    Marker,
    /// `alias`: finding it finds the other word.
    Alias(Xt),
}

/// A dictionary entry.
pub struct Word<H> {
    /// Its name; empty if it has none.
    pub name: Cow<'static, str>,
    /// What it does.
    pub behavior: Behavior<H>,
    /// The wordlist that it is in.
    pub list: Wordlist,
    /// Whether it runs during compilation.
    pub immediate: bool,
    /// Whether a search finds it.
    pub visible: bool,
    /// Its help, if it is built in.
    pub doc: Option<Doc>,
    /// Its data field.
    pub body: Option<Addr>,
    /// `here` before it was made.
    pub(crate) here: Addr,
    /// The next older word in its hash chain.
    older: Option<Xt>,
}

impl<H> Word<H> {
    pub(crate) fn new(
        name: Cow<'static, str>,
        list: Wordlist,
        behavior: Behavior<H>,
        here: Addr,
    ) -> Self {
        let visible = !name.is_empty();
        Self {
            name,
            behavior,
            list,
            immediate: false,
            visible,
            doc: None,
            body: None,
            here,
            older: None,
        }
    }
}

/// Words are kept in chunks, so that growth never needs one large block of a small heap.
const CHUNK: usize = 256;

/// All words.
pub struct Dictionary<H> {
    chunks: Vec<Vec<Word<H>>>,
    len: u32,
    /// The newest word of each hash chain. The length is a power of two.
    chains: Vec<Option<Xt>>,
    lists: u32,
    /// Searched before the global words, and where new words go: the active package's methods.
    pub current: Wordlist,
    /// `forget` cannot remove the words before this one.
    fence: Xt,
    variants: BTreeMap<(Xt, Dialect), Xt>,
}

impl<H> Dictionary<H> {
    pub(crate) fn new() -> Self {
        Self {
            chunks: Vec::new(),
            len: 0,
            chains: vec![None; 1024],
            lists: 0,
            current: Wordlist::FORTH,
            fence: Xt(0),
            variants: BTreeMap::new(),
        }
    }

    /// A new, empty wordlist.
    pub fn new_wordlist(&mut self) -> Wordlist {
        self.lists += 1;
        Wordlist(self.lists)
    }

    /// The execution token that a stack item stands for.
    pub fn xt(&self, item: Cell) -> Result<Xt> {
        let index = (item as u32).wrapping_sub(FIRST_XT as u32);
        if index >= self.len {
            throw!(BAD_ADDRESS, "{item:#x} is not an execution token");
        }
        Ok(Xt(index))
    }

    /// The word of an execution token, unless it has been forgotten.
    #[inline]
    pub fn word(&self, xt: Xt) -> Result<&Word<H>> {
        let index = xt.0 as usize;
        match self.chunks.get(index / CHUNK).and_then(|chunk| chunk.get(index % CHUNK)) {
            Some(word) => Ok(word),
            None => throw!(BAD_ADDRESS, "the word has been forgotten"),
        }
    }

    /// The same, to change it.
    pub fn word_mut(&mut self, xt: Xt) -> Result<&mut Word<H>> {
        self.word(xt)?;
        Ok(&mut self.chunks[xt.0 as usize / CHUNK][xt.0 as usize % CHUNK])
    }

    /// A word's name, for a message.
    pub fn name(&self, xt: Xt) -> &str {
        match self.word(xt) {
            Ok(word) if !word.name.is_empty() => &word.name,
            _ => "(unnamed)",
        }
    }

    /// The token that the next word will get.
    pub fn next_xt(&self) -> Xt {
        Xt(self.len)
    }

    /// Every word's token, oldest first.
    pub(crate) fn tokens(&self) -> impl DoubleEndedIterator<Item = Xt> + use<H> {
        (0..self.len).map(Xt)
    }

    /// Every word, oldest first.
    pub fn all(&self) -> impl DoubleEndedIterator<Item = (Xt, &Word<H>)> {
        self.since(Xt(0))
    }

    pub(crate) fn all_mut(&mut self) -> impl Iterator<Item = &mut Word<H>> {
        self.chunks.iter_mut().flatten()
    }

    /// The words from `first` on, oldest first.
    pub fn since(&self, first: Xt) -> impl DoubleEndedIterator<Item = (Xt, &Word<H>)> {
        (first.0..self.len).filter_map(|index| Some((Xt(index), self.word(Xt(index)).ok()?)))
    }

    /// The visible words of a wordlist, newest first.
    pub fn visible(&self, list: Wordlist) -> impl Iterator<Item = (Xt, &Word<H>)> {
        self.all().rev().filter(move |(_, word)| word.visible && word.list == list)
    }

    /// The newest entry of this name in the search order; it may be an alias.
    pub fn entry(&self, name: &str) -> Option<Xt> {
        self.entry_in(self.current, name).or_else(|| self.entry_in(Wordlist::FORTH, name))
    }

    /// The word that a name means in the search order (clause 7.2.1).
    pub fn find(&self, name: &str) -> Option<Xt> {
        self.entry(name).map(|xt| self.unalias(xt))
    }

    /// The word that a name means in one wordlist.
    pub fn find_in(&self, list: Wordlist, name: &str) -> Option<Xt> {
        self.entry_in(list, name).map(|xt| self.unalias(xt))
    }

    /// The built-in word of this name, whatever has been defined since.
    pub fn builtin(&self, name: &str) -> Option<Xt> {
        self.chained(Wordlist::FORTH, name).find(|(_, word)| word.doc.is_some()).map(|(xt, _)| xt)
    }

    fn unalias(&self, xt: Xt) -> Xt {
        match self.word(xt) {
            Ok(Word { behavior: Behavior::Alias(other), .. }) => *other,
            _ => xt,
        }
    }

    fn entry_in(&self, list: Wordlist, name: &str) -> Option<Xt> {
        self.chained(list, name).next().map(|(xt, _)| xt)
    }

    /// The visible words of this name, newest first.
    fn chained(&self, list: Wordlist, name: &str) -> impl Iterator<Item = (Xt, &Word<H>)> {
        let entry = |xt: Option<Xt>| Some((xt?, self.word(xt?).ok()?));
        let newest = entry(self.chains[self.chain(list, name)]);
        core::iter::successors(newest, move |(_, word)| entry(word.older)).filter(
            move |(_, word)| {
                word.visible && word.list == list && word.name.eq_ignore_ascii_case(name)
            },
        )
    }

    /// FNV-1a over the name in lower case.
    fn chain(&self, list: Wordlist, name: &str) -> usize {
        let hash =
            name.bytes().fold(0x811c_9dc5 ^ list.0.wrapping_mul(0x9e37_79b9), |hash, byte| {
                (hash ^ u32::from(byte.to_ascii_lowercase())).wrapping_mul(0x0100_0193)
            });
        (hash ^ hash >> 16) as usize & (self.chains.len() - 1)
    }

    pub(crate) fn add(&mut self, word: Word<H>) -> Xt {
        let xt = self.next_xt();
        if xt.0 as usize / CHUNK == self.chunks.len() {
            self.chunks.push(Vec::with_capacity(CHUNK));
        }
        self.chunks[xt.0 as usize / CHUNK].push(word);
        self.len += 1;
        if self.len as usize > 4 * self.chains.len() {
            self.chains = vec![None; 4 * self.chains.len()];
            (0..xt.0).for_each(|index| self.link(Xt(index)));
        }
        self.link(xt);
        xt
    }

    fn link(&mut self, xt: Xt) {
        let word = &self.chunks[xt.0 as usize / CHUNK][xt.0 as usize % CHUNK];
        if !word.name.is_empty() {
            let chain = self.chain(word.list, &word.name);
            let older = self.chains[chain].replace(xt);
            self.chunks[xt.0 as usize / CHUNK][xt.0 as usize % CHUNK].older = older;
        }
    }

    /// Puts every present word out of the reach of `forget`.
    pub fn set_fence(&mut self) {
        self.fence = self.next_xt();
    }

    pub(crate) fn is_fenced(&self, xt: Xt) -> bool {
        xt < self.fence
    }

    /// Removes the newest word, if it is `first` or came after it.
    pub(crate) fn pop_from(&mut self, first: Xt) -> Option<Word<H>> {
        if self.len <= first.0 {
            return None;
        }
        self.len -= 1;
        self.chunks.truncate(self.len as usize / CHUNK + 1);
        let word = self.chunks.last_mut()?.pop()?;
        if !word.name.is_empty() {
            let chain = self.chain(word.list, &word.name);
            self.chains[chain] = word.older;
        }
        if let Behavior::Dialectal(..) = word.behavior {
            self.variants.retain(|_, variant| variant.0 < self.len);
        }
        Some(word)
    }

    pub(crate) fn original(&self, xt: Xt) -> Xt {
        match self.word(xt) {
            Ok(Word { behavior: Behavior::Dialectal(_, dialect), .. })
                if *dialect != Dialect::NATIVE =>
            {
                self.variants
                    .iter()
                    .find(|(_, variant)| **variant == xt)
                    .map_or(xt, |(key, _)| key.0)
            }
            _ => xt,
        }
    }

    /// The form of a word that code in `dialect` means. Most words have just the one.
    pub(crate) fn variant(&mut self, xt: Xt, dialect: Dialect, here: Addr) -> Result<Xt> {
        let word = self.word(xt)?;
        let Behavior::Dialectal(run, Dialect::NATIVE) = word.behavior else { return Ok(xt) };
        if dialect == Dialect::NATIVE {
            return Ok(xt);
        }
        if let Some(&variant) = self.variants.get(&(xt, dialect)) {
            return Ok(variant);
        }
        let behavior = Behavior::Dialectal(run, dialect);
        let variant =
            Word { visible: false, ..Word::new(word.name.clone(), word.list, behavior, here) };
        let variant = self.add(variant);
        self.variants.insert((xt, dialect), variant);
        Ok(variant)
    }
}
