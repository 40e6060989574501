//! Conditional tokenization: `[if]`, `[ifdef]`, `[ifexist]`, `[else]` and `[then]`.

use alloc::{format, string::String};

use super::diagnostic::{Place, Problem, Severity, Step};
use super::flags::Flag;
use super::names::{Mode, Word};
use super::vocabulary::Reads;
use super::{MAX_NESTING, Tokenizer, literal, vendor};

pub(super) struct Conditional {
    word: String,
    place: Place,
    in_else: bool,
}

impl Conditional {
    fn unclosed(&self) -> Problem {
        Problem::at(&self.place, format!("this `{}` has no `[then]`", self.word))
    }
}

impl<'a> Tokenizer<'a> {
    fn symbol(&mut self) -> Result<(String, Option<&'a Option<String>>), Problem> {
        let name = self.argument("the name of a symbol")?;
        let mut symbols = self.options.symbols.iter();
        let found = symbols.rfind(|(symbol, _)| symbol.eq_ignore_ascii_case(&name));
        Ok((name, found.map(|(_, value)| value)))
    }

    pub(super) fn symbol_value(&mut self) -> Step {
        match self.symbol()? {
            (name, Some(Some(value))) => {
                self.input.enter_macro(&name, (**value).into(), &self.place)
            }
            (name, _) => {
                self.warn(format!("symbol `{name}` has no value; give one with -D {name}=VALUE"));
                Ok(())
            }
        }
    }

    pub(super) fn if_on_stack(&mut self) -> Step {
        let test = self.pop().map(|flag| flag != 0);
        self.open_conditional(test)
    }

    pub(super) fn if_symbol(&mut self, wanted: bool) -> Step {
        let name = self.argument("the name of a symbol");
        let test = name.map(|name| self.is_symbol_or_word(&name) == wanted);
        self.open_conditional(test)
    }

    pub(super) fn is_symbol(&self, name: &str) -> bool {
        let given = || self.options.symbols.iter().any(|it| it.0.eq_ignore_ascii_case(name));
        self.symbols.get(&name.to_ascii_lowercase()).copied().unwrap_or_else(given)
    }

    fn is_symbol_or_word(&mut self, name: &str) -> bool {
        if self.is_symbol(name) {
            return true;
        }
        if self.flags.has(Flag::IfdefWords) {
            return self.names.is_defined(name) || self.names.find(name, self.mode()).is_some();
        }
        if self.names.is_defined(name) {
            self.warn(format!(
                "`{}` tests symbols, and so does not see the word `{name}`; write `[ifexist]`, or \
                 use flag ifdef-words",
                self.word
            ));
        }
        false
    }

    pub(super) fn if_exists(&mut self, wanted: bool) -> Step {
        let name = self.argument("a name");
        self.open_conditional(name.map(|name| self.names.exists(&name, self.mode()) == wanted))
    }

    /// A test that failed counts as false, so that its `[then]` is no second error.
    fn open_conditional(&mut self, test: Result<bool, Problem>) -> Step {
        if self.conditionals.len() == MAX_NESTING {
            return Err(Problem::fatal(format!("conditionals nest more than {MAX_NESTING} deep")));
        }
        let holds = matches!(test, Ok(true));
        self.report(test.map(drop));
        if self.flags.has(Flag::TraceConditionals) {
            let message = format!("`{}` is {holds}", self.word);
            self.diagnostics.add(Severity::Message, &self.place, &message);
        }
        let (word, place) = (self.word.clone(), self.place.clone());
        self.conditionals.push(Conditional { word, place, in_else: false });
        if holds { Ok(()) } else { self.skip_branch() }
    }

    fn switch_branch(&mut self) -> Step {
        let open = self.conditionals.last_mut().ok_or("`[else]` has no conditional before it")?;
        if core::mem::replace(&mut open.in_else, true) {
            let (word, line) = (&open.word, open.place.line);
            return Err(format!("the `{word}` of line {line} has an `[else]` already").into());
        }
        Ok(())
    }

    pub(super) fn conditional_else(&mut self) -> Step {
        self.switch_branch()?;
        self.skip_branch()
    }

    pub(super) fn conditional_then(&mut self) -> Step {
        const STRAY: &str = "`[then]` has no conditional before it";
        match self.conditionals.pop() {
            None if self.flags.has(Flag::FirmWorks) => self.warn(STRAY),
            None => return Err(STRAY.into()),
            Some(_) => {}
        }
        Ok(())
    }

    /// Passes over source up to this conditional's next `[else]` or `[then]`. One in a comment or
    /// a string does not count.
    fn skip_branch(&mut self) -> Step {
        let mut depth = 0_usize;
        while let Some((name, place)) = self.input.word() {
            // The skipped text may change mode, so the words of both are recognised.
            let reads = [self.mode(), Mode::Normal].into_iter().find_map(|mode| {
                match self.names.find(&name, mode).or_else(|| vendor::directive(&name))? {
                    Word::Action(action) => Some(action.reads),
                    _ => None,
                }
            });
            match reads.unwrap_or(Reads::Nothing) {
                Reads::Else if depth == 0 => {
                    self.place = place;
                    return self.switch_branch();
                }
                Reads::Then if depth == 0 => return self.conditional_then(),
                Reads::If => depth += 1,
                Reads::Then => depth -= 1,
                Reads::Nothing | Reads::Else => {}
                Reads::Name => drop(self.input.word_on_line()),
                Reads::TwoNames => drop((self.input.word_on_line(), self.input.word_on_line())),
                Reads::Line => self.line_comment()?,
                Reads::Until(end) => drop(self.input.until(end)),
                Reads::String => drop(literal::string(&mut self.input, self.flags, self.base)),
            }
        }
        self.check_conditionals_closed()
    }

    pub(super) fn check_conditionals_closed(&mut self) -> Step {
        self.conditionals.pop().map_or(Ok(()), |open| Err(open.unclosed()))
    }
}
