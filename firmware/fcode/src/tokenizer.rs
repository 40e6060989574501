//! Turns FCode source into FCode or a PCI ROM (Annex C, with the directives of Debian's `toke`).
//!
//! ```
//! use okvm_fcode::tokenizer::{NoFiles, Options, Source, tokenize};
//!
//! let source = Source::new("one.fth", "fcode-version3 1 . fcode-end");
//! let output = tokenize(source, &Options::default(), &mut NoFiles).unwrap();
//! assert_eq!(output.bytes, [0xf1, 8, 0x01, 0x43, 0, 0, 0, 11, 0xa6, 0x9d, 0]);
//! ```

mod conditional;
mod control;
mod define;
mod diagnostic;
mod directive;
mod escape;
mod flags;
mod input;
mod literal;
mod locals;
mod names;
mod output;
mod vendor;
mod vocabulary;

use alloc::{collections::BTreeMap, format, string::String, vec::Vec};

use crate::header::Start;
use crate::{Class, Fcode};
use control::ControlStack;
use diagnostic::{Diagnostics, Place, Problem, Step};
use flags::Flag;
use input::Input;
use names::{Mode, Names, Word};
use output::Output;

pub use diagnostic::{Diagnostic, Failure, Severity};
pub use flags::{Flags, UnknownFlag};

/// How deep control structures, conditionals and device nodes may each nest.
pub(crate) const MAX_NESTING: usize = 256;

/// A file of FCode source.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    text: String,
}

impl Source {
    /// `name` appears in diagnostics. Lines may end with LF, CRLF or CR.
    pub fn new(name: impl Into<String>, text: &str) -> Self {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        Self { name: name.into(), text }
    }
}

/// Finds the files that a source names. `from` is the name of the source that asks, and an error
/// is the cause, in words for the user.
pub trait Loader {
    /// The text for `fload`.
    fn source(&mut self, name: &str, from: &str) -> Result<Source, String>;
    /// The bytes for `encode-file`.
    fn binary(&mut self, name: &str, from: &str) -> Result<Vec<u8>, String>;
}

/// The loader for a source that stands alone.
#[derive(Clone, Copy, Debug)]
pub struct NoFiles;

impl Loader for NoFiles {
    fn source(&mut self, _: &str, _: &str) -> Result<Source, String> {
        Err("this source cannot include files".into())
    }

    fn binary(&mut self, _: &str, _: &str) -> Result<Vec<u8>, String> {
        Err("this source cannot include files".into())
    }
}

/// What a run is told from outside the source.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The symbols that `[ifdef]` tests, each with the text that `[defined]` gives.
    pub symbols: Vec<(String, Option<String>)>,
    /// Variants of the language.
    pub flags: Flags,
    /// The moment that `[fcode-date]` and `[fcode-time]` give, in seconds since 1970.
    pub time: u64,
}

/// The result of a run without errors.
#[derive(Clone, Debug)]
pub struct Tokenized {
    /// Bare FCode, or a PCI ROM if the source has a `pci-header`.
    pub bytes: Vec<u8>,
    /// Warnings, and the messages that the source prints.
    pub diagnostics: Vec<Diagnostic>,
}

/// Tokenizes `source`. It reads on after an error, so that one run reports many.
pub fn tokenize(
    source: Source,
    options: &Options,
    loader: &mut dyn Loader,
) -> Result<Tokenized, Failure> {
    let input = Input::new(source);
    let mut tokenizer = Tokenizer {
        options,
        loader,
        flags: options.flags,
        place: input.place(),
        word: String::new(),
        input,
        names: Names::new(),
        output: Output::default(),
        control: ControlStack::default(),
        definitions: define::Definitions::default(),
        escape: escape::Escape::default(),
        conditionals: Vec::new(),
        diagnostics: Diagnostics::default(),
        base: 10,
        symbols: BTreeMap::new(),
        before_1275: false,
    };
    tokenizer.run();
    let diagnostics = tokenizer.diagnostics.finish()?;
    Ok(Tokenized { bytes: tokenizer.output.bytes, diagnostics })
}

struct Tokenizer<'a> {
    options: &'a Options,
    loader: &'a mut dyn Loader,
    flags: Flags,
    input: Input,
    /// The word being obeyed, and where it stands.
    word: String,
    place: Place,
    names: Names,
    output: Output,
    control: ControlStack,
    definitions: define::Definitions,
    escape: escape::Escape,
    conditionals: Vec<conditional::Conditional>,
    diagnostics: Diagnostics,
    base: u32,
    /// The symbols that the source itself has defined or undefined, in lower case.
    symbols: BTreeMap<String, bool>,
    /// The program began with `fcode-version1` or `fcode-version2`.
    before_1275: bool,
}

impl Tokenizer<'_> {
    fn run(&mut self) {
        let step = self.adopt_habits();
        self.report(step);
        while !self.diagnostics.stopped() {
            if let Some((word, place)) = self.input.word() {
                (self.word, self.place) = (word, place);
                let step = self.interpret().and_then(|()| self.output.check_size());
                self.report(step);
            } else if !self.input.leave_file() {
                return self.finish();
            }
        }
    }

    fn mode(&self) -> Mode {
        if self.escape.is_active() { Mode::Escape } else { Mode::Normal }
    }

    fn interpret(&mut self) -> Step {
        let name = self.word.clone();
        if let Some(word) = self.lookup(&name) {
            if matches!(word, Word::Token(_) | Word::Sequence(_)) {
                self.check_hidden(&name, "the built-in word");
            }
            return self.perform(self.old_numeric_output(word));
        }
        if self.double_number(&name, self.base) {
            return Ok(());
        }
        match literal::number(&name, self.base)? {
            Some(number) => {
                self.check_hidden(&name, "a number");
                self.number(number)
            }
            None => {
                let word = self.find(&name, self.mode())?;
                self.perform(word)
            }
        }
    }

    fn lookup(&self, name: &str) -> Option<Word> {
        let local = self.definitions.local(name).filter(|_| self.mode() == Mode::Normal);
        local.map(Word::Local).or_else(|| self.names.find(name, self.mode()))
    }

    /// Looks up a name that has to exist. The standard knows no device scopes, so a name from
    /// another node is accepted, but its instance data would be the wrong node's.
    fn find(&mut self, name: &str, mode: Mode) -> Result<Word, Problem> {
        if let Some(word) = self.names.find(name, mode) {
            return Ok(word);
        }
        if let Some(word) = self.names.find_in_other_nodes(name).filter(|_| mode == Mode::Normal) {
            self.warn(format!(
                "`{name}` belongs to another device node; define it under `global-definitions`, \
                 or call it with `$call-parent`"
            ));
            return Ok(word);
        }
        if let Some(word) = self.vendors_word(name, mode) {
            return Ok(word);
        }
        Err(match mode {
            Mode::Normal if self.names.find(name, Mode::Escape).is_some() => {
                format!("`{name}` is known only between `tokenizer[` and `]tokenizer`")
            }
            Mode::Normal if self.definitions.is_being_defined(name) => {
                format!("`{name}` is unknown until its `;`; to call it, write `recurse`")
            }
            Mode::Normal if self.base < 16 && matches!(literal::number(name, 16), Ok(Some(_))) => {
                format!("unknown word `{name}`; if it is a hexadecimal number, write `h# {name}`")
            }
            Mode::Normal => format!("unknown word `{name}`"),
            Mode::Escape => format!("unknown word `{name}` between `tokenizer[` and `]tokenizer`"),
        }
        .into())
    }

    fn perform(&mut self, word: Word) -> Step {
        match word {
            Word::Token(fcode) => return self.system_token(fcode),
            Word::Defined { number, .. } => self.emit(number),
            Word::Sequence(text) => return self.sequence(text),
            Word::Macro(text) => return self.input.enter_macro(&self.word, text, &self.place),
            Word::Constant(value) => return self.escape.push(value),
            Word::Local(index) => return self.access_local(index, "@"),
            Word::Action(action) => return (action.run)(self),
        }
        Ok(())
    }

    /// Obeys built-in words and hexadecimal numbers, whatever the source has since redefined.
    fn sequence(&mut self, text: &str) -> Step {
        for name in text.split(' ') {
            match self.names.built_in(name) {
                Some(word) => self.perform(word)?,
                None => self.literal(literal::required_number(name, 16)?),
            }
        }
        Ok(())
    }

    fn system_token(&mut self, fcode: Fcode) -> Step {
        if let Some(start) = u8::try_from(fcode.get()).ok().and_then(Start::from_byte) {
            return self.start_program(start);
        }
        match fcode.token().map(|token| (token.class, token.name)) {
            Some((_, "end0" | "end1")) => return self.end_program(fcode),
            Some((_, "offset16")) => self.control.set_offset_size(2),
            Some((_, "instance")) => self.instance(),
            Some((_, "exit")) => self.release_locals()?,
            Some((_, "new-device")) if !self.definitions.in_colon() => {
                self.names.enter_node(&self.place)?;
            }
            Some((_, "finish-device")) if !self.definitions.in_colon() => self.finish_device(),
            Some((Class::Obsolete, name)) if self.flags.has(Flag::ObsoleteFcodeWarning) => {
                self.warn(format!("`{name}` is obsolete, and firmware need not have it"));
            }
            Some((Class::Vendor, name)) => {
                self.warn(format!("`{name}` is a vendor's extension, which other firmware lacks"));
            }
            Some((_, name @ (">r" | "r>" | "r@")))
                if !self.flags.has(Flag::RetStkInterp) && !self.definitions.in_colon() =>
            {
                return Err(
                    format!("`{name}` outside a definition needs flag ret-stk-interp").into()
                );
            }
            _ => {}
        }
        self.emit(fcode);
        Ok(())
    }

    fn finish_device(&mut self) {
        if !self.names.leave_node() {
            self.warn("`finish-device` without a `new-device`");
        }
    }

    fn emit(&mut self, fcode: Fcode) {
        self.output.token(fcode, &self.place);
    }

    /// The next word, which has to be on the same line; `what` names it in the error.
    fn argument(&mut self, what: &str) -> Result<String, Problem> {
        let missing = || format!("`{}` needs {what} after it on the same line", self.word).into();
        self.input.word_on_line().ok_or_else(missing)
    }

    /// The next word, on any line.
    fn name(&mut self) -> Result<String, Problem> {
        let missing = || format!("`{}` needs a name after it", self.word).into();
        self.input.word().map(|(name, _)| name).ok_or_else(missing)
    }

    fn report(&mut self, step: Step) {
        if let Err(problem) = step {
            self.diagnostics.error(problem, &self.place);
        }
    }

    fn warn(&mut self, message: impl AsRef<str>) {
        self.diagnostics.add(Severity::Warning, &self.place, message.as_ref());
    }

    fn start_program(&mut self, start: Start) -> Step {
        self.control.set_offset_size(start.offset_size());
        self.output.start_program(start)
    }

    fn start_version(&mut self, version: u8) -> Step {
        self.before_1275 = version < 3;
        self.start_program(if version == 1 { Start::Version1 } else { Start::Start1 })
    }

    fn end_program(&mut self, end: Fcode) -> Step {
        self.close_structures();
        for place in self.names.forget_program() {
            self.diagnostics.add(
                Severity::Warning,
                &place,
                "`new-device` without a `finish-device`",
            );
        }
        self.control.set_offset_size(2);
        self.output.end_program(end)
    }

    fn close_structures(&mut self) {
        for problem in self.control.abandon() {
            self.report(Err(problem));
        }
        self.definitions.abandon();
    }

    fn end_unfinished_program(&mut self) -> Step {
        if !self.output.in_program() {
            return Ok(());
        }
        self.warn("the program has no `fcode-end`, so one is added");
        self.end_program(Fcode::END0)
    }

    fn finish(&mut self) {
        self.place = self.input.place();
        let step = self.check_conditionals_closed();
        self.report(step);
        if let Some(place) = self.escape.opened_at() {
            self.diagnostics.error("`tokenizer[` has no `]tokenizer`".into(), place);
        }
        let step = self.end_unfinished_program();
        self.report(step);
        self.close_structures();
        if self.output.in_image() {
            let step = self.output.end_image(self.flags.has(Flag::BigEndPciRevLevel));
            self.report(step);
        }
        if self.output.chain_ended() == Some(false) {
            self.warn("the final image is not marked as the last; put `last-image` in it");
        }
        if let Some(message) = self.output.stale_header() {
            self.warn(message);
        }
        if let Some(place) = self.output.stray_code() {
            let message = "this code is outside `fcode-version3` ... `fcode-end`, so firmware \
                           will not evaluate it";
            self.diagnostics.add(Severity::Warning, place, message);
        }
    }
}
