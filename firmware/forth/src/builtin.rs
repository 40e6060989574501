//! How a word written in Rust is declared: once, with its name, stack effect and help.

use crate::{Behavior, Cell, Dialect, Doc, Forth, Result};

/// Built-in words that `help` lists together.
pub struct Group<H: 'static> {
    /// The category's name, one word.
    pub name: &'static str,
    /// What the category holds.
    pub title: &'static str,
    /// Its words.
    pub words: &'static [Builtin<H>],
}

/// A word written in Rust.
pub struct Builtin<H> {
    pub(crate) name: &'static str,
    pub(crate) doc: Doc,
    pub(crate) immediate: bool,
    action: Action<H>,
}

enum Action<H> {
    Plain(fn(&mut Forth<H>) -> Result),
    Dialectal(fn(&mut Forth<H>, Dialect) -> Result),
    Register(fn(&mut Forth<H>) -> Result<Cell>, fn(&mut Forth<H>, Cell) -> Result),
}

impl<H> Builtin<H> {
    const fn new(name: &'static str, doc: Doc, action: Action<H>) -> Self {
        Self { name, doc, immediate: false, action }
    }

    pub(crate) fn behavior(&self) -> Behavior<H> {
        match self.action {
            Action::Plain(run) => Behavior::Native(run),
            Action::Dialectal(run) => Behavior::Dialectal(run, Dialect::NATIVE),
            Action::Register(get, set) => Behavior::Register { get, set },
        }
    }
}

/// Declares an ordinary word.
pub const fn word<H>(
    name: &'static str,
    effect: &'static str,
    help: &'static str,
    run: fn(&mut Forth<H>) -> Result,
) -> Builtin<H> {
    Builtin::new(name, Doc { effect, help }, Action::Plain(run))
}

/// Declares a word that also runs inside a definition.
pub const fn immediate<H>(
    name: &'static str,
    effect: &'static str,
    help: &'static str,
    run: fn(&mut Forth<H>) -> Result,
) -> Builtin<H> {
    Builtin { immediate: true, ..word(name, effect, help, run) }
}

/// Declares a word whose meaning depends on the dialect.
pub const fn dialectal<H>(
    name: &'static str,
    effect: &'static str,
    help: &'static str,
    run: fn(&mut Forth<H>, Dialect) -> Result,
) -> Builtin<H> {
    Builtin::new(name, Doc { effect, help }, Action::Dialectal(run))
}

/// Declares a word that acts as a `value` but is kept outside the window.
pub const fn register<H>(
    name: &'static str,
    effect: &'static str,
    help: &'static str,
    get: fn(&mut Forth<H>) -> Result<Cell>,
    set: fn(&mut Forth<H>, Cell) -> Result,
) -> Builtin<H> {
    Builtin::new(name, Doc { effect, help }, Action::Register(get, set))
}
