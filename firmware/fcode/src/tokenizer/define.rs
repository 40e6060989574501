//! Defining words, and the words that refer to a function by name (5.3.3.1 to 5.3.3.3).

use alloc::collections::BTreeSet;
use alloc::{format, string::String, vec::Vec};

use super::Tokenizer;
use super::diagnostic::{Problem, Step};
use super::flags::Flag;
use super::names::{Mode, Word};
use crate::Fcode;

/// The longest name that the standard lets a method have.
const PORTABLE_NAME_LENGTH: usize = 31;

struct Colon {
    name: String,
    number: Fcode,
}

impl Colon {
    fn word(&self) -> Word {
        Word::Defined { number: self.number, definer: Fcode::COLON }
    }
}

pub(super) struct Definitions {
    next: u16,
    assigned: BTreeSet<Fcode>,
    /// `new-token`, `named-token` or `external-token`.
    naming: Fcode,
    colon: Option<Colon>,
    last_colon: String,
    /// The local values of the open definition, in lower case.
    pub locals: Vec<String>,
    instance: bool,
    overload: bool,
    multi_line: bool,
}

impl Default for Definitions {
    fn default() -> Self {
        Self {
            next: Fcode::FIRST_PROGRAM_DEFINED.get(),
            assigned: BTreeSet::new(),
            naming: Fcode::NEW_TOKEN,
            colon: None,
            last_colon: String::new(),
            locals: Vec::new(),
            instance: false,
            overload: false,
            multi_line: false,
        }
    }
}

impl Definitions {
    pub fn in_colon(&self) -> bool {
        self.colon.is_some()
    }

    pub fn is_being_defined(&self, name: &str) -> bool {
        self.colon.as_ref().is_some_and(|colon| colon.name.eq_ignore_ascii_case(name))
    }

    pub fn local(&self, name: &str) -> Option<usize> {
        self.locals.iter().position(|local| local.eq_ignore_ascii_case(name))
    }

    pub fn abandon(&mut self) {
        self.colon = None;
        self.locals.clear();
        self.instance = false;
    }

    pub fn set_naming(&mut self, naming: Fcode) -> Step {
        self.naming = naming;
        Ok(())
    }

    pub fn allow_overload(&mut self) -> Step {
        self.overload = true;
        Ok(())
    }

    pub fn allow_multi_line(&mut self) -> Step {
        self.multi_line = true;
        Ok(())
    }

    pub fn take_multi_line(&mut self) -> bool {
        core::mem::take(&mut self.multi_line)
    }

    pub fn next_number(&self) -> i32 {
        self.next.into()
    }

    pub fn reset_numbers(&mut self) -> Step {
        self.next = Fcode::FIRST_PROGRAM_DEFINED.get();
        self.assigned.clear();
        Ok(())
    }
}

impl Tokenizer<'_> {
    pub(super) fn next_fcode(&mut self) -> Step {
        match self.pop()? {
            number @ 0x800..=0xfff => self.definitions.next = number as u16,
            number => {
                Err(format!("a program's FCode numbers are 0x800 to 0xfff, not {number:#x}"))?
            }
        }
        Ok(())
    }

    /// Warns if `name` hides another, unless `overload` came first.
    pub(super) fn check_duplicate(&mut self, name: &str) {
        let meant = core::mem::take(&mut self.definitions.overload);
        if !meant && self.flags.has(Flag::WarnIfDuplicate) && self.names.exists(name, self.mode()) {
            self.warn(format!("`{name}` is defined again; if that is meant, put `overload` first"));
        }
    }

    fn assign_number(&mut self) -> Result<Fcode, Problem> {
        let number = Fcode::new(self.definitions.next).ok_or_else(|| {
            Problem::fatal("no FCode number is left after 0xfff; split the program in two")
        })?;
        self.definitions.next += 1;
        if !self.definitions.assigned.insert(number) {
            self.warn(format!("FCode number {number} is assigned a second time"));
        }
        Ok(number)
    }

    /// Emits everything up to and including `definer`.
    fn definition_header(&mut self, name: &str, definer: Fcode) -> Result<Fcode, Problem> {
        self.check_duplicate(name);
        let number = self.assign_number()?;
        let naming = match self.definitions.naming {
            _ if self.flags.has(Flag::AlwaysExternal) => Fcode::EXTERNAL_TOKEN,
            Fcode::NEW_TOKEN if self.flags.has(Flag::AlwaysHeaders) => Fcode::NAMED_TOKEN,
            naming => naming,
        };
        self.emit(naming);
        if naming != Fcode::NEW_TOKEN {
            self.token_name(name);
        }
        self.emit(number);
        self.emit(definer);
        if matches!(definer, Fcode::VALUE | Fcode::VARIABLE | Fcode::DEFER | Fcode::BUFFER) {
            self.definitions.instance = false;
        } else if self.definitions.instance {
            self.warn(format!("`instance` does not apply to `{}`, and stays in force", self.word));
        }
        Ok(number)
    }

    fn token_name(&mut self, name: &str) {
        let mut bytes = Vec::from(name);
        if self.flags.has(Flag::UpperCaseTokenNames) {
            bytes.make_ascii_uppercase();
        } else if self.flags.has(Flag::LowerCaseTokenNames) {
            bytes.make_ascii_lowercase();
        }
        if bytes.len() > PORTABLE_NAME_LENGTH {
            self.warn(format!("firmware may keep only {PORTABLE_NAME_LENGTH} bytes of `{name}`"));
        }
        let step = self.output.string(&bytes);
        self.report(step);
    }

    pub(super) fn define(&mut self, definer: Fcode) -> Step {
        let name = self.name()?;
        let number = self.definition_header(&name, definer)?;
        self.names.define(&name, Word::Defined { number, definer }, Mode::Normal);
        self.definitions.colon.as_ref().map_or(Ok(()), |colon| {
            let (word, open) = (&self.word, &colon.name);
            Err(format!("`{word}` cannot be used inside a definition; has `{open}` lost its `;`?")
                .into())
        })
    }

    pub(super) fn colon(&mut self) -> Step {
        if let Some(open) = &self.definitions.colon {
            let message = format!("`:` inside the definition of `{}`, which has no `;`", open.name);
            self.report(Err(message.into()));
            self.semicolon()?;
        }
        let name = self.name()?;
        let number = self.definition_header(&name, Fcode::COLON)?;
        self.definitions.last_colon.clone_from(&name);
        self.definitions.colon = Some(Colon { name, number });
        self.control.open_colon(&self.place)
    }

    pub(super) fn semicolon(&mut self) -> Step {
        let colon = self.definitions.colon.take().ok_or("`;` has no `:` before it")?;
        for problem in self.control.close_colon() {
            self.report(Err(problem));
        }
        let released = self.release_locals();
        self.definitions.locals.clear();
        self.emit(Fcode::SEMICOLON);
        self.names.define(&colon.name, colon.word(), Mode::Normal);
        released
    }

    pub(super) fn recursive(&mut self) -> Step {
        let colon = self.definitions.colon.as_ref().ok_or("`recursive` is outside a definition")?;
        self.names.define(&colon.name, colon.word(), Mode::Normal);
        Ok(())
    }

    pub(super) fn recurse(&mut self) -> Step {
        let colon = self.definitions.colon.as_ref().ok_or("`recurse` is outside a definition")?;
        self.emit(colon.number);
        Ok(())
    }

    pub(super) fn instance(&mut self) {
        if self.definitions.in_colon() {
            self.warn("`instance` inside a definition acts only when that runs");
        } else {
            self.definitions.instance = true;
        }
    }

    pub(super) fn function_name(&mut self) -> Step {
        self.text(self.definitions.last_colon.clone().as_bytes())
    }

    /// Reads the name of a function, and gives its number.
    fn function(&mut self) -> Result<Fcode, Problem> {
        let name = self.argument("a name")?;
        match self.find(&name, Mode::Normal)? {
            Word::Token(number) | Word::Defined { number, .. } => Ok(number),
            _ => Err(format!("`{name}` has no FCode number; wrap it in a colon definition").into()),
        }
    }

    pub(super) fn tick(&mut self) -> Step {
        let number = self.function()?;
        self.emit(Fcode::TICK);
        self.emit(number);
        Ok(())
    }

    pub(super) fn token_number(&mut self) -> Step {
        let number = self.function()?;
        self.number(number.get().into())
    }

    pub(super) fn to(&mut self) -> Step {
        let name = self.name()?;
        if let Some(index) = self.definitions.local(&name) {
            return self.access_local(index, "!");
        }
        let number = match self.find(&name, Mode::Normal)? {
            Word::Token(number) if number.is_settable() => number,
            Word::Defined { number, definer: Fcode::VALUE | Fcode::DEFER } => number,
            Word::Defined { number, definer: Fcode::VARIABLE | Fcode::CONSTANT } => {
                self.warn(format!(
                    "`{name}` is no value or defer, so only some firmware can set it"
                ));
                number
            }
            _ => Err(format!("`{}` needs a value or a defer, and `{name}` is neither", self.word))?,
        };
        self.emit(Fcode::TO);
        self.emit(number);
        Ok(())
    }

    pub(super) fn alias(&mut self) -> Step {
        let (new, old) = (self.argument("two names")?, self.argument("two names")?);
        let word = self.find(&old, self.mode())?;
        self.check_duplicate(&new);
        if matches!(word, Word::Action(action) if action.in_both_modes) {
            self.names.define(&new, word.clone(), Mode::Escape);
            self.names.define(&new, word, Mode::Normal);
        } else {
            self.names.define(&new, word, self.mode());
        }
        Ok(())
    }

    pub(super) fn define_macro(&mut self) -> Step {
        let name = self.argument("a name")?;
        let text = self.input.rest_of_line().into();
        self.check_duplicate(&name);
        self.names.define(&name, Word::Macro(text), self.mode());
        Ok(())
    }

    pub(super) fn reset_symbols(&mut self) -> Step {
        if self.mode() == Mode::Normal && !self.output.in_program() {
            // This is how a program with a header of its own and no end code stops.
            self.control.set_offset_size(2);
        }
        self.names.forget(self.mode());
        Ok(())
    }
}
