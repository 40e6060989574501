//! Local values: `{ a b | c }` and `-> c`.
//!
//! Standard FCode has no locals. In IBM's style they are calls of three words that the program
//! itself defines, usually by loading `LocalValuesSupport.fth` from fcode-utils. Apple's firmware
//! has functions for them.

use alloc::format;

use super::Tokenizer;
use super::diagnostic::{Problem, Step};
use super::flags::Flag;
use super::names::{Mode, Word};
use crate::LocalUse;

const MAX_LOCALS: usize = 256;

impl Tokenizer<'_> {
    /// Emits the numbers, then a call of the support word.
    fn call_support(&mut self, numbers: &[usize], name: &str) -> Step {
        let Some(Word::Defined { number: support, .. }) = self.names.find(name, Mode::Normal)
        else {
            return Err(Problem::fatal(format!(
                "local values need the word `{name}`; `fload LocalValuesSupport.fth` first"
            )));
        };
        for number in numbers {
            self.sequence(&format!("{number:x}"))?;
        }
        self.emit(support);
        Ok(())
    }

    /// Emits one of Apple's functions.
    fn apples(&mut self, usage: fn(u8) -> LocalUse, number: usize) -> Step {
        let fcode = u8::try_from(number).ok().and_then(|number| usage(number).fcode());
        self.emit(fcode.ok_or("Apple's FCode has no number for this local value")?);
        Ok(())
    }

    pub(super) fn declare_locals(&mut self) -> Step {
        let is_apples = self.flags.has(Flag::AppleLocals);
        let most = if is_apples { crate::MAX_LOCALS.into() } else { MAX_LOCALS };
        if !is_apples && !self.flags.has(Flag::LocalValues) {
            return Err(Problem::fatal(
                "`{` declares local values, which need `[flag] local-values` or `[flag] apple-locals`",
            ));
        }
        if !self.definitions.in_colon() || !self.definitions.locals.is_empty() {
            return Err("local values are declared once, inside a colon definition".into());
        }
        let mut initialized = None;
        loop {
            let (name, _) = self.input.word().ok_or("this `{` has no `}`")?;
            let count = self.definitions.locals.len();
            match &*name {
                "}" => break,
                "(" => drop(self.delimited(')')?),
                "\\" => self.line_comment()?,
                "|" => initialized = initialized.or(Some(count)),
                ";" if is_apples && initialized.is_none() => initialized = Some(count),
                "--" if is_apples => {
                    while self.input.word().ok_or("this `{` has no `}`")?.0 != "}" {}
                    break;
                }
                ";" if !is_apples && self.flags.has(Flag::LvLegacySeparator) => {
                    if self.flags.has(Flag::LvLegacyMessage) {
                        self.warn("`;` among local values is the old spelling of `|`");
                    }
                    initialized = initialized.or(Some(count));
                }
                ";" => return Err("this `{` has no `}` before the `;`".into()),
                _ if count == most => {
                    return Err(Problem::fatal(format!("more than {most} local values")));
                }
                _ => self.definitions.locals.push(name),
            }
        }
        match self.definitions.locals.len() {
            0 => Ok(()),
            count if is_apples => self.apples(LocalUse::Declare, initialized.unwrap_or(count)),
            count => {
                let initialized = initialized.unwrap_or(count);
                self.call_support(&[initialized, count - initialized], "{push-locals}")
            }
        }
    }

    /// Emits the local's address, then `access`, which is `@` or `!`.
    pub(super) fn access_local(&mut self, index: usize, access: &str) -> Step {
        if self.flags.has(Flag::AppleLocals) {
            return self
                .apples(if access == "@" { LocalUse::Fetch } else { LocalUse::Store }, index);
        }
        self.call_support(&[index], "_{local}")?;
        self.sequence(access)
    }

    pub(super) fn set_local(&mut self) -> Step {
        let name = self.argument("the name of a local value")?;
        let index =
            self.definitions.local(&name).ok_or_else(|| format!("`{name}` is no local value"))?;
        self.access_local(index, "!")
    }

    /// Emits what has to come before `exit` and `;`.
    pub(super) fn release_locals(&mut self) -> Step {
        match self.definitions.locals.len() {
            0 => Ok(()),
            _ if self.flags.has(Flag::AppleLocals) => Ok(()),
            count => self.call_support(&[count], "{pop-locals}"),
        }
    }
}
