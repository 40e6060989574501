//! The words that the tokenizer knows besides the names of FCode functions: the type "T" entries
//! of Annex A, the commands of C.3, the old names of H.7, and the directives of `toke`.

use super::Tokenizer;
use super::diagnostic::Step;
use crate::Fcode;

/// What a word reads from the source, which a false conditional has to pass over with it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reads {
    Nothing,
    Name,
    TwoNames,
    Line,
    Until(char),
    String,
    /// It opens a conditional.
    If,
    Else,
    Then,
}

type Run = fn(&mut Tokenizer) -> Step;

#[derive(Clone, Copy)]
pub(super) struct Action {
    pub run: Run,
    pub reads: Reads,
    pub in_both_modes: bool,
}

/// Names that stand for one function.
pub(super) const SYNONYMS: &[(&str, &str)] = &[
    ("<<", "lshift"),
    (">>", "rshift"),
    ("/c*", "chars"),
    ("/n*", "cells"),
    ("ca1+", "char+"),
    ("eval", "evaluate"),
    ("false", "0"),
    ("na1+", "cell+"),
    ("not", "invert"),
    ("struct", "0"),
    ("true", "-1"),
];

/// The names that functions had before the standard.
pub(super) const OLD_NAMES: &[(&str, &str)] = &[
    ("attribute", "property"),
    ("decode-2int", "parse-2int"),
    ("delete-attribute", "delete-property"),
    ("flip", "wbflip"),
    ("get-inherited-attribute", "get-inherited-property"),
    ("get-my-attribute", "get-my-property"),
    ("get-package-attribute", "get-package-property"),
    ("lflips", "lwflips"),
    ("map-sbus", "map-low"),
    ("name", "device-name"),
    ("u*x", "um*"),
    ("version", "fcode-revision"),
    ("wflip", "lwflip"),
    ("wflips", "wbflips"),
    ("x+", "d+"),
    ("x-", "d-"),
    ("xdr+", "encode+"),
    ("xdrbytes", "encode-bytes"),
    ("xdrint", "encode-int"),
    ("xdrphys", "encode-phys"),
    ("xdrstring", "encode-string"),
    ("xdrtoint", "decode-int"),
    ("xdrtostring", "decode-string"),
    ("xu/mod", "um/mod"),
];

/// The "Tokenizer equivalent" of each macro. Numbers are hexadecimal.
pub(super) const MACROS: &[(&str, &str)] = &[
    ("(.)", "dup abs <# u#s swap sign u#>"),
    ("(u.)", "<# u#s u#>"),
    (".d", "base @ swap a base ! . base !"),
    (".h", "base @ swap 10 base ! . base !"),
    ("1+", "1 +"),
    ("1-", "1 -"),
    ("2+", "2 +"),
    ("2-", "2 -"),
    ("3drop", "drop 2drop"),
    ("3dup", "2 pick 2 pick 2 pick"),
    ("?", "@ ."),
    ("?leave", "if leave then"),
    ("accept", "span @ -rot expect span @ swap span !"),
    ("allot", "0 max 0 ?do 0 c, loop"),
    ("blank", "bl fill"),
    ("carret", "d"),
    // The same effect as the standard's phrase, in the form that `toke` emits. It needs no return
    // stack, which some evaluators lack outside a definition.
    ("decode-bytes", "tuck - -rot 2dup + swap 2swap rot"),
    ("erase", "0 fill"),
    ("linefeed", "a"),
    ("s.", "(.) type space"),
    ("space", "bl emit"),
    ("spaces", "0 max 0 ?do space loop"),
];

/// Synonyms separated by spaces, what they read, and what they do.
pub(super) type Row = (&'static str, Reads, Run);

pub(super) const NORMAL: &[Row] = &[
    ("fcode-version1", Reads::Nothing, |t| t.start_version(1)),
    ("fcode-version2", Reads::Nothing, |t| t.start_version(2)),
    ("fcode-version3", Reads::Nothing, |t| t.start_version(3)),
    ("fcode-end", Reads::Nothing, |t| t.end_program(Fcode::END0)),
    ("fold-checksum", Reads::Nothing, |t| t.output.fold_checksum()),
    ("offset8", Reads::Nothing, |t| t.offset8()),
    // Definitions
    (":", Reads::Name, |t| t.colon()),
    (";", Reads::Nothing, |t| t.semicolon()),
    ("buffer:", Reads::Name, |t| t.define(Fcode::BUFFER)),
    ("constant", Reads::Name, |t| t.define(Fcode::CONSTANT)),
    ("create", Reads::Name, |t| t.define(Fcode::CREATE)),
    ("defer", Reads::Name, |t| t.define(Fcode::DEFER)),
    ("field", Reads::Name, |t| t.define(Fcode::FIELD)),
    ("value", Reads::Name, |t| t.define(Fcode::VALUE)),
    ("variable", Reads::Name, |t| t.define(Fcode::VARIABLE)),
    ("headerless", Reads::Nothing, |t| t.definitions.set_naming(Fcode::NEW_TOKEN)),
    ("headers", Reads::Nothing, |t| t.definitions.set_naming(Fcode::NAMED_TOKEN)),
    ("external", Reads::Nothing, |t| t.definitions.set_naming(Fcode::EXTERNAL_TOKEN)),
    ("recursive", Reads::Nothing, |t| t.recursive()),
    ("recurse", Reads::Nothing, |t| t.recurse()),
    ("' [']", Reads::Name, |t| t.tick()),
    ("to is", Reads::Name, |t| t.to()),
    ("{", Reads::Nothing, |t| t.declare_locals()),
    ("->", Reads::Name, |t| t.set_local()),
    // Control flow
    ("if", Reads::Nothing, |t| t.flow(|f| f.if_())),
    ("else", Reads::Nothing, |t| t.flow(|f| f.else_())),
    ("then endif", Reads::Nothing, |t| t.flow(|f| f.then())),
    ("begin", Reads::Nothing, |t| t.flow(|f| f.begin())),
    ("while", Reads::Nothing, |t| t.flow(|f| f.while_())),
    ("repeat", Reads::Nothing, |t| t.flow(|f| f.repeat())),
    ("until", Reads::Nothing, |t| t.flow(|f| f.branch_back(Fcode::BRANCH_IF_ZERO))),
    ("again", Reads::Nothing, |t| t.flow(|f| f.branch_back(Fcode::BRANCH))),
    ("do", Reads::Nothing, |t| t.flow(|f| f.do_(Fcode::DO))),
    ("?do", Reads::Nothing, |t| t.flow(|f| f.do_(Fcode::QUERY_DO))),
    ("loop", Reads::Nothing, |t| t.flow(|f| f.loop_(Fcode::LOOP))),
    ("+loop", Reads::Nothing, |t| t.flow(|f| f.loop_(Fcode::PLUS_LOOP))),
    ("leave", Reads::Nothing, |t| t.flow(|f| f.leave())),
    ("case", Reads::Nothing, |t| t.flow(|f| f.case())),
    ("of", Reads::Nothing, |t| t.flow(|f| f.of())),
    ("endof", Reads::Nothing, |t| t.flow(|f| f.endof())),
    ("endcase", Reads::Nothing, |t| t.flow(|f| f.endcase())),
    // Literals
    ("\"", Reads::String, |t| t.quote()),
    ("s\"", Reads::Until('"'), |t| t.delimited_text('"')),
    (".\"", Reads::String, |t| t.quote().and_then(|()| t.sequence("type"))),
    (".(", Reads::Until(')'), |t| t.delimited_text(')').and_then(|()| t.sequence("type"))),
    ("abort\"", Reads::String, |t| t.abort_quote()),
    ("encode-file", Reads::Name, |t| t.encode_file()),
    ("[input-file-name]", Reads::Nothing, |t| t.text(t.place.file.clone().as_bytes())),
    ("[line-number]", Reads::Nothing, |t| t.number(t.place.line as i32)),
];

const BOTH: &[Row] = &[
    ("\\", Reads::Line, |t| t.line_comment()),
    // The heading of every source that was written for Sun's or FirmWorks' tokenizer.
    ("id: purpose: copyright:", Reads::Line, |t| t.line_comment()),
    ("( (s", Reads::Until(')'), |t| t.delimited(')').map(drop)),
    ("multi-line", Reads::Nothing, |t| t.definitions.allow_multi_line()),
    ("tokenizer[ f[", Reads::Nothing, |t| t.enter_escape()),
    ("fload", Reads::Name, |t| t.fload()),
    ("alias", Reads::TwoNames, |t| t.alias()),
    ("[macro]", Reads::Line, |t| t.define_macro()),
    ("overload", Reads::Nothing, |t| t.definitions.allow_overload()),
    ("global-definitions", Reads::Nothing, |t| t.names.set_global_scope(true)),
    ("device-definitions", Reads::Nothing, |t| t.names.set_global_scope(false)),
    ("reset-symbols", Reads::Nothing, |t| t.reset_symbols()),
    // Numbers
    ("hex", Reads::Nothing, |t| t.set_base(16)),
    ("decimal", Reads::Nothing, |t| t.set_base(10)),
    ("octal", Reads::Nothing, |t| t.set_base(8)),
    ("h#", Reads::Name, |t| t.number_in_base(16)),
    ("d#", Reads::Name, |t| t.number_in_base(10)),
    ("o#", Reads::Name, |t| t.number_in_base(8)),
    ("b#", Reads::Name, |t| t.number_in_base(2)),
    ("a#", Reads::Name, |t| t.characters(false)),
    ("al#", Reads::Name, |t| t.characters(true)),
    ("ascii char [char]", Reads::Name, |t| t.character(0xff)),
    ("control", Reads::Name, |t| t.character(0x1f)),
    ("f[']", Reads::Name, |t| t.token_number()),
    ("fliteral", Reads::Nothing, |t| t.pop().map(|value| t.literal(value))),
    // FCode numbers
    ("fcode-push", Reads::Nothing, |t| t.escape.push(t.definitions.next_number())),
    ("fcode-pop", Reads::Nothing, |t| t.next_fcode()),
    ("fcode-reset", Reads::Nothing, |t| t.definitions.reset_numbers()),
    // Conditionals
    ("[if]", Reads::If, |t| t.if_on_stack()),
    ("[ifdef] #ifdef [#ifdef]", Reads::If, |t| t.if_symbol(true)),
    ("[ifndef] #ifndef [#ifndef]", Reads::If, |t| t.if_symbol(false)),
    ("[ifexist] #ifexist [#ifexist]", Reads::If, |t| t.if_exists(true)),
    ("[ifexists] #ifexists [#ifexists]", Reads::If, |t| t.if_exists(true)),
    ("[ifnexist] #ifnexist [#ifnexist]", Reads::If, |t| t.if_exists(false)),
    ("[else] #else [#else]", Reads::Else, |t| t.conditional_else()),
    ("[then] #then [#then] [endif] #endif [#endif]", Reads::Then, |t| t.conditional_then()),
    ("[defined] #defined [#defined]", Reads::Name, |t| t.symbol_value()),
    // PCI images
    ("pci-header", Reads::Nothing, |t| t.pci_header()),
    ("pci-header-end pci-end", Reads::Nothing, |t| t.pci_end()),
    ("pci-revision pci-code-revision set-rev-level", Reads::Nothing, |t| t.pci_revision()),
    ("last-image last-img", Reads::Nothing, |t| t.output.set_last_image(true)),
    ("not-last-image not-last-img", Reads::Nothing, |t| t.output.set_last_image(false)),
    ("set-last-image set-last-img", Reads::Nothing, |t| {
        t.pop().and_then(|last| t.output.set_last_image(last != 0))
    }),
    ("save-image save-img", Reads::Name, |t| t.save_image()),
    // Messages and flags
    ("[message] #message [#message]", Reads::Line, |t| t.message_line()),
    ("#message\" message\"", Reads::String, |t| t.message_string()),
    ("[fcode-date]", Reads::Nothing, |t| t.date()),
    ("[fcode-time]", Reads::Nothing, |t| t.time()),
    ("[function-name]", Reads::Nothing, |t| t.function_name()),
    ("[flag] #flag [#flag]", Reads::Name, |t| t.set_flag()),
    ("[flags] #flags [#flags] show-flags", Reads::Nothing, |t| t.show_flags()),
];

pub(super) const ESCAPE: &[Row] = &[
    ("]tokenizer ]f f]", Reads::Nothing, |t| t.leave_escape()),
    ("emit-byte", Reads::Nothing, |t| t.emit_byte()),
    ("emit-fcode", Reads::Nothing, |t| t.emit_fcode()),
    ("pad-to", Reads::Nothing, |t| t.pad_to()),
    ("next-fcode", Reads::Nothing, |t| t.next_fcode()),
    ("constant", Reads::Name, |t| t.escape_constant()),
    (".\"", Reads::String, |t| t.quote()),
    (".(", Reads::Until(')'), |t| t.delimited_text(')')),
    ("true", Reads::Nothing, |t| t.escape.push(-1)),
    ("false", Reads::Nothing, |t| t.escape.push(0)),
    ("noop", Reads::Nothing, |t| t.operate(|[]| [])),
    ("drop", Reads::Nothing, |t| t.operate(|[_]| [])),
    ("dup", Reads::Nothing, |t| t.operate(|[a]| [a, a])),
    ("over", Reads::Nothing, |t| t.operate(|[a, b]| [a, b, a])),
    ("swap", Reads::Nothing, |t| t.operate(|[a, b]| [b, a])),
    ("rot", Reads::Nothing, |t| t.operate(|[a, b, c]| [b, c, a])),
    ("2swap", Reads::Nothing, |t| t.operate(|[a, b, c, d]| [c, d, a, b])),
    ("+", Reads::Nothing, |t| t.operate(|[a, b]| [a.wrapping_add(b)])),
    ("-", Reads::Nothing, |t| t.operate(|[a, b]| [a.wrapping_sub(b)])),
    ("*", Reads::Nothing, |t| t.operate(|[a, b]| [a.wrapping_mul(b)])),
    ("and", Reads::Nothing, |t| t.operate(|[a, b]| [a & b])),
    ("or", Reads::Nothing, |t| t.operate(|[a, b]| [a | b])),
    ("xor", Reads::Nothing, |t| t.operate(|[a, b]| [a ^ b])),
    ("invert", Reads::Nothing, |t| t.operate(|[a]| [!a])),
    ("lshift <<", Reads::Nothing, |t| t.operate(|[a, b]| [a.unbounded_shl(b as u32)])),
    ("rshift >>", Reads::Nothing, |t| {
        t.operate(|[a, b]| [(a as u32).unbounded_shr(b as u32) as i32])
    }),
    ("0=", Reads::Nothing, |t| t.operate(|[a]| [-i32::from(a == 0)])),
    ("=", Reads::Nothing, |t| t.operate(|[a, b]| [-i32::from(a == b)])),
    ("<>", Reads::Nothing, |t| t.operate(|[a, b]| [-i32::from(a != b)])),
    ("<", Reads::Nothing, |t| t.operate(|[a, b]| [-i32::from(a < b)])),
    (">", Reads::Nothing, |t| t.operate(|[a, b]| [-i32::from(a > b)])),
];

/// Every action of the mode whose `own` rows these are, by name.
pub(super) fn actions(own: &'static [Row]) -> impl Iterator<Item = (&'static str, Action)> {
    [(own, false), (BOTH, true)].into_iter().flat_map(|(rows, in_both_modes)| {
        rows.iter().flat_map(move |&(names, reads, run)| {
            let action = Action { run, reads, in_both_modes };
            names.split(' ').map(move |name| (name, action))
        })
    })
}
