//! The text interpreter (clause 7.2.1): finds each word or number of a source, and executes or
//! compiles it.

use alloc::string::String;

use crate::{
    Error, Forth, Host, Op, Result, Span, SystemVariable, Xt, error,
    input::{Origin, Source},
    number::{self, Number},
    throw,
};

/// How much of a word an error message shows.
const SHOWN: u32 = 64;

impl<H: Host> Forth<H> {
    /// `evaluate`
    pub fn evaluate(&mut self, text: Span) -> Result {
        self.with_source(Source { buffer: text, ..Source::default() }, Self::interpret)
    }

    /// Interprets a line typed at the console.
    pub fn interpret_line(&mut self, line: &[u8]) -> Result {
        let source = Source { origin: Origin::Console { block: None }, ..Source::default() };
        self.with_source(source, |forth| {
            let result = forth.set_console_line(line).and_then(|()| forth.interpret());
            forth.drop_console_line();
            result
        })
        .map_err(|error| self.advise(error))
    }

    /// Interprets a file's text line by line. An error names the file and the line.
    pub fn include(&mut self, name: &str, text: Span) -> Result {
        let origin = Origin::File { name: name.into(), text, line: 1 };
        let source = Source { buffer: self.first_line(text)?, origin, ..Source::default() };
        let open = self.open_definitions();
        self.with_source(source, |forth| {
            forth.interpret_lines(open).map_err(|error| match &forth.source.origin {
                Origin::File { name, line, .. } => error.at_line(name, *line),
                _ => error,
            })
        })
        .map_err(|error| self.advise(error))
    }

    /// The same for text from outside the window.
    pub fn include_bytes(&mut self, name: &str, text: &[u8]) -> Result {
        self.with_block(text.len() as u32, |forth, block| {
            forth.memory.write(block.addr, text)?;
            forth.include(name, block)
        })
    }

    fn interpret_lines(&mut self, open: usize) -> Result {
        self.interpret()?;
        while self.refill()? {
            self.interpret()?;
        }
        if self.open_definitions() > open {
            self.check_balanced()?;
            let name = self.dictionary.name(self.open_word()?);
            throw!(END_OF_INPUT, "the text ends inside the definition of {name}");
        }
        Ok(())
    }

    fn with_source(&mut self, source: Source, work: impl FnOnce(&mut Self) -> Result) -> Result {
        self.check_nesting()?;
        let offset = self.get(SystemVariable::In);
        let source = Source { depth: self.source.depth + 1, ..source };
        let outer = core::mem::replace(&mut self.source, source);
        self.set(SystemVariable::In, 0);
        let result = work(self);
        self.source = outer;
        self.set(SystemVariable::In, offset);
        result
    }

    /// How many texts are being interpreted, one within the other.
    pub fn open_sources(&self) -> u32 {
        self.source.depth
    }

    /// Interprets the rest of the input buffer.
    fn interpret(&mut self) -> Result {
        loop {
            self.poll()?;
            let token = self.parse_token(b' ')?;
            if token.len == 0 {
                return Ok(());
            }
            let name = self.text(token.split(1024).0)?;
            self.interpret_word(&name).map_err(|error| error.in_word(|| shorten(name)))?;
        }
    }

    fn interpret_word(&mut self, name: &str) -> Result {
        if let Some(overlay) = self.overlay
            && !self.compiling()
            && overlay(self, name)?
        {
            return Ok(());
        }
        if let Some(index) = self.find_local(name)? {
            return self.compile(Op::Local(index));
        }
        if let Some((xt, immediate)) = self.look_up(name)
            && !H::gives_way(self, xt)?
        {
            let xt = self.in_dialect(xt, self.dialect)?;
            let compiles = self.compiling() && !immediate;
            return if compiles { self.compile_call(xt) } else { self.execute(xt) };
        }
        let number = match number::parse(name, self.base()?)? {
            None => H::symbol(self, name)?.map(Number::Single),
            number => number,
        };
        match number {
            Some(number) => self.interpret_number(number),
            // Text that was copied from a web page often has these.
            None if name.contains('\u{a0}') => {
                throw!(UNDEFINED, "undefined word; it holds a no-break space")
            }
            None => throw!(UNDEFINED),
        }
    }

    /// The word that a name stands for, and whether it is immediate.
    pub(crate) fn look_up(&self, name: &str) -> Option<(Xt, bool)> {
        let xt = self.dictionary.find(name)?;
        H::stand_in(self, xt).or_else(|| Some((xt, self.dictionary.word(xt).ok()?.immediate)))
    }

    pub(crate) fn interpret_number(&mut self, number: Number) -> Result {
        match number {
            Number::Single(value) => self.compile_or_run(Op::Literal(value)),
            Number::Double(value) => {
                let cells = self.dialect.split(value);
                cells.into_iter().try_for_each(|cell| self.compile_or_run(Op::Literal(cell)))
            }
        }
    }

    /// The number base, if it is one.
    pub fn base(&self) -> Result<u32> {
        match self.get(SystemVariable::Base) {
            base @ 2..=36 => Ok(base as u32),
            base => throw!(BAD_NUMBER, "base holds {base} (decimal); it must be from 2 to 36"),
        }
    }

    /// `'`: parses a name and finds its word.
    pub fn parse_xt(&mut self) -> Result<Xt> {
        let name = self.parse_name()?;
        if self.compiler.local(&name).is_some() {
            throw!(BAD_NAME, "{name} is a local, and has no execution token");
        }
        self.find_xt(name)
    }

    pub(crate) fn find_xt(&self, name: String) -> Result<Xt> {
        self.look_up(&name).map(|(xt, _)| xt).ok_or_else(|| undefined(name))
    }

    /// Makes the engine fit for a new command after an exception that nothing caught.
    pub fn recover(&mut self, error: &Error) {
        if error.code() != error::QUIT {
            self.stack.set_depth(0);
        }
        self.returns.set_depth(0);
        self.abandon_definitions(0);
        self.overlay = None;
        if self.base().is_err() {
            self.set(SystemVariable::Base, 16);
        }
    }
}

pub(crate) fn undefined(name: String) -> Error {
    Error::from_code(error::UNDEFINED).in_word(|| shorten(name))
}

fn shorten(mut name: String) -> String {
    if let Some((end, _)) = name.char_indices().nth(SHOWN as usize) {
        name.replace_range(end.., "...");
    }
    name
}
