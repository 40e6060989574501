//! The words and habits of Sun's and FirmWorks' tokenizers.
//!
//! A vendor's word is looked for last, so it never takes the place of a number or of a name that
//! the source defines. A habit that would change a source's bytes needs flag `sun` or `firmworks`.

use alloc::{format, string::String};

use super::diagnostic::Step;
use super::flags::Flag;
use super::names::{Mode, Word};
use super::vocabulary::{Action, Reads, Row};
use super::{Tokenizer, literal};
use crate::Fcode;

/// Other names for one function of the standard.
const SYNONYMS: &[(&str, &str)] = &[
    ("<<a", "lshift"),
    ("cmove", "move"),
    ("cmove>", "move"),
    ("end-package", "finish-device"),
    ("lu>x", "0"),
    ("xu>l", "drop"),
];

/// Phrases of the standard's functions. Numbers are hexadecimal.
const MACROS: &[(&str, &str)] = &[
    ("(.d)", "base @ swap a base ! (.) rot base !"),
    ("(.h)", "base @ swap 10 base ! (.) rot base !"),
    (")package", "r> b(to) my-self"),
    ("*/", "-rot * swap /"),
    ("*/mod", "-rot * swap /mod"),
    ("+i", "encode-int encode+"),
    (".x", ".h"),
    ("encode-null", "0 0 encode-bytes"),
    ("encode-reg", ">r encode-phys r> encode-int encode+"),
    ("integer-property", "rot encode-int 2swap property"),
    ("new-package", "new-device set-args"),
    ("newline", "a"),
    ("package(", "my-self >r b(to) my-self"),
    ("pop-base", "r> base !"),
    ("push-decimal", "base @ >r a base !"),
    ("push-hex", "base @ >r 10 base !"),
    ("string-property", "2swap encode-string 2swap property"),
    ("version1?", "fcode-revision 20000 <"),
    ("version2.0?", "fcode-revision 20000 ="),
    ("version2.1?", "fcode-revision 20001 ="),
    ("version2.2?", "fcode-revision 20002 ="),
    ("version2.3?", "fcode-revision 20003 ="),
    ("version2?", "fcode-revision 20000 30000 within"),
    ("version3?", "fcode-revision 30000 ="),
];

/// The functions that Sun's later firmware has in the range that each vendor may use for itself.
const SUN_FUNCTIONS: &[(&str, u16)] = &[
    ("create-dev-instance", 0x632),
    ("destroy-dev-instance", 0x633),
    ("test-dev", 0x637),
    ("htrap", 0x638),
    ("pdfind-node", 0x641),
    ("pdget-prop", 0x642),
    ("pddecode-prop", 0x643),
    ("cmn-msg[", 0x7f0),
];

const DIRECTIVES: &[Row] = &[
    ("th", Reads::Name, |t| t.number_in_base(16)),
    ("td", Reads::Name, |t| t.number_in_base(10)),
    ("binary", Reads::Nothing, |t| t.set_base(2)),
    ("16\\", Reads::Line, |t| t.line_comment()),
    ("ahead", Reads::Nothing, |t| t.flow(|f| f.ahead())),
    ("internal", Reads::Nothing, |t| t.definitions.set_naming(Fcode::NAMED_TOKEN)),
    ("lvariable", Reads::Name, |t| t.define(Fcode::VARIABLE)),
    ("reveal", Reads::Nothing, |t| t.recursive()),
    ("[define]", Reads::Name, |t| t.set_symbol(true)),
    ("[undef]", Reads::Name, |t| t.set_symbol(false)),
    ("depend-load", Reads::TwoNames, |t| t.depend_load()),
    // FirmWorks' build scripts, the files *.bth
    ("command: in:", Reads::Line, |t| t.line_comment()),
    ("build-now", Reads::Nothing, |t| t.follow_firmworks()),
    ("silent", Reads::Name, |t| t.silent()),
    ("begin-tokenizing", Reads::Name, |t| t.argument("a file name").and(t.follow_firmworks())),
    ("end-tokenizing", Reads::Nothing, |t| t.end_tokenizing()),
];

fn entry<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|&(_, meaning)| meaning)
}

/// The vendors' directive of this name.
pub(super) fn directive(name: &str) -> Option<Word> {
    let is_named = |names: &str| names.split(' ').any(|own| own.eq_ignore_ascii_case(name));
    let &(_, reads, run) = DIRECTIVES.iter().find(|(names, ..)| is_named(names))?;
    Some(Word::Action(Action { run, reads, in_both_modes: false }))
}

impl Tokenizer<'_> {
    /// What a name that nothing else explains means to a vendor's tokenizer.
    pub(super) fn vendors_word(&mut self, name: &str, mode: Mode) -> Option<Word> {
        if mode == Mode::Escape {
            let is_for_both = ["th", "td", "binary", "reveal", "[define]", "[undef]"];
            return directive(name).filter(|_| is_for_both.contains(&&*name.to_ascii_lowercase()));
        }
        if let Some(number) = entry(SUN_FUNCTIONS, name).and_then(Fcode::new) {
            self.warn(format!("`{name}` is Sun's function {number}, which other firmware lacks"));
            return Some(Word::Token(number));
        }
        let synonym = entry(SYNONYMS, name).and_then(|meaning| self.names.built_in(meaning));
        synonym.or_else(|| entry(MACROS, name).map(Word::Sequence)).or_else(|| directive(name))
    }

    /// Before the standard, pictured output took a single number. Sun's tokenizer keeps to that
    /// unless the program begins with `fcode-version3`.
    pub(super) fn old_numeric_output(&self, word: Word) -> Word {
        let name = match word {
            Word::Token(number) if self.before_1275 && self.flags.has(Flag::Sun) => {
                number.token().map(|token| token.name)
            }
            _ => None,
        };
        let single = name.filter(|name| ["#", "#s", "#>"].contains(name));
        single.and_then(|name| self.names.built_in(&format!("u{name}"))).unwrap_or(word)
    }

    /// A number that ends in a period is a double number in Forth, and a single one in `toke`.
    /// Tells whether `text` was taken as double.
    pub(super) fn double_number(&mut self, text: &str, base: u32) -> bool {
        let Some(value) = literal::wide_number(text, base).filter(|_| text.ends_with('.')) else {
            return false;
        };
        let is_double = self.flags.follow_a_vendor() || literal::number(text, base).is_err();
        if self.mode() == Mode::Escape {
            return false;
        } else if is_double {
            self.literal(value as i32);
            self.literal((value >> 32) as i32);
        } else {
            self.warn(format!(
                "`{text}` gives one number, as in `toke`; with flag sun or firmworks it gives two"
            ));
        }
        is_double
    }

    /// Warns if the source means a name of an enclosing node, and gets a number or a built-in
    /// word. Vendors' tokenizers know no scopes.
    pub(super) fn check_hidden(&mut self, name: &str, taken_for: &str) {
        if self.mode() == Mode::Normal && self.names.is_only_in_enclosing_node(name) {
            self.warn(format!(
                "`{name}` is taken for {taken_for}, not the word of an enclosing node; define that \
                 under `global-definitions`, or use flag sun or firmworks"
            ));
        }
    }

    /// Takes up what the flags `sun` and `firmworks` change at once.
    pub(super) fn adopt_habits(&mut self) -> Step {
        self.names.set_flat(self.flags.follow_a_vendor());
        match self.flags.follow_a_vendor() {
            true => self.definitions.set_naming(Fcode::NAMED_TOKEN),
            false => Ok(()),
        }
    }

    fn follow_firmworks(&mut self) -> Step {
        self.flags.put(Flag::FirmWorks, true);
        self.adopt_habits()
    }

    fn silent(&mut self) -> Step {
        let warns = match &*self.argument("`on` or `off`")?.to_ascii_lowercase() {
            "on" => false,
            "off" => true,
            _ => return Err("`silent` needs `on` or `off` after it".into()),
        };
        self.flags.put(Flag::WarnIfDuplicate, warns);
        self.flags.put(Flag::ObsoleteFcodeWarning, warns);
        Ok(())
    }

    /// What follows in a build script is Forth for the machine that builds.
    fn end_tokenizing(&mut self) -> Step {
        self.end_unfinished_program()?;
        let is_code = |line: &&str| !line.is_empty() && !line.starts_with('\\');
        let rest = self.input.take_while(|_| true);
        if let Some(line) = rest.lines().map(str::trim).find(is_code).map(String::from) {
            self.warn(format!("the rest of this build script is not run, from `{line}` on"));
        }
        Ok(())
    }

    fn set_symbol(&mut self, defined: bool) -> Step {
        let name = self.argument("the name of a symbol")?.to_ascii_lowercase();
        self.symbols.insert(name, defined);
        Ok(())
    }

    /// `depend-load SYMBOL FILE`
    fn depend_load(&mut self) -> Step {
        let name = self.argument("a symbol and a file name")?;
        if self.is_symbol(&name) { self.fload() } else { self.argument("a file name").map(drop) }
    }
}
