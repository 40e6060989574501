//! Local values in IBM's style: `{ a b | c }` and `-> c`.
//!
//! FCode has no locals, so they are calls of three words that the program itself defines, usually
//! by loading `LocalValuesSupport.fth` from fcode-utils.

use alloc::format;

use super::Tokenizer;
use super::diagnostic::{Problem, Step};
use super::flags::Flag;
use super::names::{Mode, Word};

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

    pub(super) fn declare_locals(&mut self) -> Step {
        if !self.flags.has(Flag::LocalValues) {
            return Err(Problem::fatal(
                "`{` declares local values, which need `[flag] local-values`",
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
                ";" if self.flags.has(Flag::LvLegacySeparator) => {
                    if self.flags.has(Flag::LvLegacyMessage) {
                        self.warn("`;` among local values is the old spelling of `|`");
                    }
                    initialized = initialized.or(Some(count));
                }
                ";" => return Err("this `{` has no `}` before the `;`".into()),
                _ if count == MAX_LOCALS => {
                    return Err(Problem::fatal(format!("more than {MAX_LOCALS} local values")));
                }
                _ => self.definitions.locals.push(name),
            }
        }
        match self.definitions.locals.len() {
            0 => Ok(()),
            count => {
                let initialized = initialized.unwrap_or(count);
                self.call_support(&[initialized, count - initialized], "{push-locals}")
            }
        }
    }

    /// Emits the local's address, then `access`, which is `@` or `!`.
    pub(super) fn access_local(&mut self, index: usize, access: &str) -> Step {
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
            count => self.call_support(&[count], "{pop-locals}"),
        }
    }
}
