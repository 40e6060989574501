//! Locals, as Apple's firmware has them (`{ a b ; c }`) and Forth 2012's clause 13 (`{: a b | c :}`).
//!
//! Each call of a definition that declares any gets a cell for every one of them, apart from both
//! stacks. The cells go when the call ends, however it ends.

use alloc::{string::String, vec, vec::Vec};

use crate::{Cell, Definition, Forth, Host, Op, Result, Span, define::MAX_NAME, throw};

/// The most locals of one definition, with those after its `does>`.
const MAX_LOCALS: usize = 64;

fn check_count(count: usize) -> Result {
    if count > MAX_LOCALS {
        throw!(DICTIONARY_FULL, "a definition has at most {MAX_LOCALS} locals");
    }
    Ok(())
}

impl<H: Host> Forth<H> {
    /// The next name of a declaration, on this line or a later one.
    fn parse_declared(&mut self, closer: &str) -> Result<String> {
        loop {
            self.poll()?;
            match self.parse_token(b' ')? {
                Span { len: 0, .. } if self.refill()? => {}
                Span { len: 0, .. } => throw!(END_OF_INPUT, "the list of locals has no {closer}"),
                name => return self.text(name.split(MAX_NAME as u32 + 1).0),
            }
        }
    }

    /// `{` and `{:`: parses a declaration up to `closer`, and compiles it.
    pub(crate) fn parse_locals(&mut self, closer: &str) -> Result {
        if !self.compiling() {
            throw!(COMPILE_ONLY);
        }
        let (mut names, mut taken) = (Vec::new(), None);
        loop {
            let name = self.parse_declared(closer)?;
            match name.as_str() {
                name if name == closer => break,
                "--" => {
                    while self.parse_declared(closer)? != closer {}
                    break;
                }
                "(" => self.skip_comment()?,
                "\\" => self.parse_line().map(drop)?,
                ";" | "|" if taken.is_none() => taken = Some(names.len()),
                ";" | "|" | ":" | "{" | "}" | "{:" | ":}" => {
                    throw!(CONTROL_MISMATCH, "the list of locals has no {closer} before {name}")
                }
                _ if name.len() > MAX_NAME => {
                    throw!(NAME_TOO_LONG, "a name has at most {MAX_NAME} characters")
                }
                _ => names.push(name),
            }
            check_count(names.len())?;
        }
        self.declare_locals(taken.unwrap_or(names.len()), names)
    }

    /// Gives the open definition more locals. The first `taken` of them start as the top items of
    /// the stack, deepest first, and the rest as zero.
    pub fn declare_locals(&mut self, taken: usize, names: Vec<String>) -> Result {
        let (first, count) = (self.open_definition()?.locals.len(), names.len());
        check_count(first + count)?;
        if count == 0 {
            return Ok(());
        }
        self.need_room(names.iter().map(|name| size_of::<String>() + name.len()).sum())?;
        let [first, taken, count] = [first, taken.min(count), count].map(|number| number as u8);
        self.compile(Op::Locals { first, taken, count })?;
        self.open_definition().map(|definition| definition.locals.extend(names))
    }

    /// The local that a name means here, if it means one.
    pub(crate) fn find_local(&self, name: &str) -> Result<Option<u8>> {
        let local = self.compiler.local(name);
        if local.is_some() && !self.compiling() {
            throw!(COMPILE_ONLY, "{name} is a local, and has no value until its definition runs");
        }
        Ok(local)
    }

    /// Runs a call of a definition that has locals.
    #[inline(never)]
    pub(crate) fn with_locals(
        &mut self,
        definition: &Definition,
        work: impl FnOnce(&mut Self) -> Result,
    ) -> Result {
        self.check_heap()?;
        let outer = core::mem::replace(&mut self.locals, vec![0; definition.locals.len()]);
        let result = work(self);
        self.locals = outer;
        result
    }

    /// A local of the running definition.
    pub(crate) fn local(&mut self, index: u8) -> Result<&mut Cell> {
        match self.locals.get_mut(usize::from(index)) {
            Some(cell) => Ok(cell),
            None => throw!(BAD_NAME, "the definition has no such local"),
        }
    }

    /// Gives the locals of a declaration their first values.
    pub(crate) fn start_locals(&mut self, first: u8, taken: u8, count: u8) -> Result {
        for index in (0..count).rev() {
            *self.local(first + index)? = if index < taken { self.stack.pop()? } else { 0 };
        }
        Ok(())
    }
}
