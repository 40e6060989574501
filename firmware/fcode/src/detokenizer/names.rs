//! Follows what each name will mean to the tokenizer, so that a name is written only where it
//! gives the right FCode number.

use alloc::collections::BTreeMap;
use alloc::{format, string::String};

use crate::{Fcode, Token};

/// The tokenizer's own words that a detokenized program uses, and so must not redefine.
const RESERVED: &str = "\\ ( \" .\" h# ' ['] to : ; value variable constant create defer buffer: \
    field headers headerless external overload alias recurse if else then begin while repeat until \
    again do ?do loop +loop leave case of endof endcase tokenizer[ offset16 fcode-end end1 \
    reset-symbols";

/// Whether a defining word can be followed by this name.
pub(super) fn can_define(name: &[u8]) -> bool {
    !name.is_empty()
        && name.iter().all(u8::is_ascii_graphic)
        && !RESERVED.split(' ').any(|word| word.as_bytes().eq_ignore_ascii_case(name))
}

/// A name for a function, and whether `to` accepts it.
#[derive(Clone)]
pub(super) struct Name {
    pub text: String,
    pub number: Fcode,
    pub settable: bool,
}

impl Name {
    fn of(token: &Token) -> Self {
        Self { text: token.name.into(), number: token.number, settable: token.number.is_settable() }
    }
}

#[derive(Default)]
pub(super) struct Names {
    /// What the program has defined, by name in lower case.
    meanings: BTreeMap<String, Fcode>,
    latest: BTreeMap<Fcode, Name>,
}

impl Names {
    /// The function that `text` stands for now.
    pub fn meaning(&self, text: &str) -> Option<Fcode> {
        let defined = self.meanings.get(&text.to_ascii_lowercase()).copied();
        defined.or_else(|| Token::named(text).map(|token| token.number))
    }

    /// A name that stands for `number` now.
    pub fn name(&self, number: Fcode) -> Option<Name> {
        let name = self.latest.get(&number).cloned().or_else(|| number.token().map(Name::of))?;
        let defined = self.meanings.get(&name.text.to_ascii_lowercase());
        defined.is_none_or(|&meaning| meaning == number).then_some(name)
    }

    pub fn define(&mut self, name: Name) {
        self.meanings.insert(name.text.to_ascii_lowercase(), name.number);
        self.latest.insert(name.number, name);
    }

    /// Notes that `number` now belongs to a function that has no name in the source.
    pub fn forget(&mut self, number: Fcode) {
        self.latest.remove(&number);
    }

    /// An unused second name for what `text` stands for now, if `text` is its name.
    pub fn alias_for(&self, text: &str) -> Option<Name> {
        let name =
            self.name(self.meaning(text)?).filter(|name| name.text.eq_ignore_ascii_case(text))?;
        let text = format!("{text}-{:x}", name.number.get());
        self.meaning(&text).is_none().then_some(Name { text, ..name })
    }
}
