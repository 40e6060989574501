//! The decompiler (clause 7.5.3.2). What it prints compiles, in any base, to the same behaviour.

use alloc::{format, string::String, vec, vec::Vec};

use okvm_forth::{Behavior, Cell, Definition, IntoCell, Op, Place, Result, Span, Xt};

use super::label;
use crate::{Firmware, console};

const WIDTH: usize = 76;
const INDENT: usize = 3;

fn number(value: Cell) -> String {
    let sign = if value < 0 { "-" } else { "" };
    // A single digit that is no letter means the same in every usual base.
    let prefix = if value.unsigned_abs() < 8 { "" } else { "h# " };
    format!("{prefix}{sign}{:x}", value.unsigned_abs())
}

/// A string as `"` reads it.
fn string(f: &Firmware, span: Span) -> Result<String> {
    let shown = |&byte: &u8| match byte {
        b'"' => "\"\"".into(),
        b' '..=b'~' => String::from(char::from(byte)),
        _ => format!("\"({byte:02x})"),
    };
    f.need_scratch(32 * span.len as usize)?;
    Ok(format!("\" {}\"", f.bytes(span)?.iter().map(shown).collect::<String>()))
}

/// A word that parses up to a quotation mark, and its text.
fn quoted(f: &Firmware, word: &str, span: Span) -> Result<String> {
    Ok(format!("{word} {}\"", f.text(span)?))
}

/// Whether typing a word's name finds it. In FCode, whose names are often gone, it is taken to.
fn is_findable(f: &Firmware, definition: &Definition, xt: Xt) -> bool {
    let name = f.dictionary.name(xt);
    let is_hidden = definition.locals.iter().any(|local| local.eq_ignore_ascii_case(name));
    !definition.offsets.is_empty() || !is_hidden && f.dictionary.find(name) == Some(f.original(xt))
}

/// The names of some locals, each with a space after it.
fn locals(definition: &Definition, first: u8, count: u8) -> String {
    let names = definition.locals.iter().skip(first.into()).take(count.into());
    names.flat_map(|name| [name, " "]).collect()
}

/// The source of one operation.
pub(super) fn source(f: &Firmware, definition: &Definition, op: Op) -> Result<String> {
    let token = |xt: Xt| {
        format!("{} ( {} )", number(xt.into_cell()), f.dictionary.name(xt).replace(')', ""))
    };
    let immediate = |xt| f.dictionary.word(xt).is_ok_and(|word| word.immediate);
    Ok(String::from(match op {
        Op::Literal(value) => return Ok(number(value)),
        Op::Call(xt) if Some(xt) == definition.word => "recurse",
        Op::Call(xt) if !is_findable(f, definition, xt) => {
            return Ok(format!("[ {} compile, ]", token(xt)));
        }
        Op::Tick(xt) if !is_findable(f, definition, xt) => return Ok(token(xt)),
        Op::Call(xt) if immediate(xt) => return Ok(format!("[compile] {}", label(f, xt))),
        Op::Call(xt) => return Ok(label(f, xt)),
        Op::Tick(xt) => return Ok(format!("['] {}", label(f, xt))),
        Op::To(xt) => return Ok(format!("to {}", label(f, xt))),
        Op::Locals { first, taken, count } => {
            let (given, zeroed) = (
                locals(definition, first, taken),
                locals(definition, first + taken, count - taken),
            );
            return Ok(format!("{{ {given}{}{zeroed}}}", if taken < count { "; " } else { "" }));
        }
        Op::Local(index) => return Ok(locals(definition, index, 1).trim_end().into()),
        Op::ToLocal(index) => return Ok(format!("-> {}", locals(definition, index, 1).trim_end())),
        Op::Postpone(xt) => return Ok(format!("postpone {}", label(f, xt))),
        Op::String(span) => return string(f, span),
        Op::CountedString(addr) => {
            return quoted(
                f,
                "c\"",
                Span { addr: addr.offset(1), len: f.bytes(Span { addr, len: 1 })?[0].into() },
            );
        }
        Op::Print(span) => return quoted(f, ".\"", span),
        Op::AbortIf(span) => return quoted(f, "abort\"", span),
        Op::If(_) => "if",
        Op::Else(_) => "else",
        Op::Then => "then",
        Op::Begin => "begin",
        Op::While(_) => "while",
        Op::Until(_) => "until",
        Op::Again(_) => "again",
        Op::Repeat(_) => "repeat",
        Op::Do => "do",
        Op::QueryDo(_) => "?do",
        Op::Loop(_) => "loop",
        Op::PlusLoop(_) => "+loop",
        Op::Leave(_) => "leave",
        Op::QueryLeave(_) => "?leave",
        Op::Case => "case",
        Op::Of(_) => "of",
        Op::EndOf(_) => "endof",
        Op::EndCase => "endcase",
        Op::Exit => "exit",
        Op::Does => "does>",
    }))
}

/// Lines of source, indented by their structure.
#[derive(Default)]
struct Listing {
    lines: Vec<String>,
    line: String,
    depth: usize,
}

impl Listing {
    fn end_line(&mut self) {
        if !self.line.is_empty() {
            self.lines.push(core::mem::take(&mut self.line));
        }
    }

    fn add(&mut self, text: &str) {
        if self.line.len() + text.len() >= WIDTH {
            self.end_line();
        }
        let gap = if self.line.is_empty() { (INDENT * self.depth).min(WIDTH / 2) } else { 1 };
        self.line += &format!("{:gap$}{text}", "");
    }
}

/// A definition's operations from `start` on, between `head` and `tail`.
fn listing(
    f: &Firmware,
    head: String,
    definition: &Definition,
    start: u32,
    tail: &str,
) -> Result<Vec<String>> {
    f.need_room(64 * definition.ops.len())?;
    let mut listing = Listing { lines: vec![head], depth: 1, ..Listing::default() };
    for &op in &definition.ops[start as usize..] {
        let text = source(f, definition, op)?;
        f.need_room(4 * text.len())?;
        let closes = matches!(
            op,
            Op::Then
                | Op::Until(_)
                | Op::Again(_)
                | Op::Repeat(_)
                | Op::Loop(_)
                | Op::PlusLoop(_)
                | Op::EndOf(_)
                | Op::EndCase
        );
        let divides = matches!(op, Op::Else(_) | Op::While(_) | Op::Does);
        let opens =
            matches!(op, Op::If(_) | Op::Begin | Op::Do | Op::QueryDo(_) | Op::Case | Op::Of(_));
        if closes || divides || op == Op::Begin {
            listing.end_line();
            listing.depth = listing.depth.saturating_sub(usize::from(closes || divides));
        }
        listing.add(&text);
        if matches!(op, Op::Locals { .. }) {
            listing.end_line();
        }
        if closes || divides || opens {
            listing.end_line();
            listing.depth = (listing.depth + usize::from(!closes)).max(1);
        }
    }
    listing.end_line();
    listing.lines.push(tail.into());
    Ok(listing.lines)
}

fn lines(f: &mut Firmware, xt: Xt) -> Result<Vec<String>> {
    let (name, word) = (label(f, xt), f.dictionary.word(xt)?);
    let tail = if word.immediate { "; immediate" } else { ";" };
    let kept = |place| if let Place::Instance(_) = place { "instance " } else { "" };
    let pair = |[deeper, top]: [Cell; 2]| format!("{} {}", number(deeper), number(top));
    let line = match word.behavior {
        Behavior::Colon(ref definition) if word.name.is_empty() => {
            return listing(f, ":noname".into(), definition, 0, tail);
        }
        Behavior::Colon(ref definition) => {
            return listing(f, format!(": {name}"), definition, 0, tail);
        }
        Behavior::Does(addr, ref definition, start) => {
            return listing(f, format!("create {name} ( {addr} ) does>"), definition, start, tail);
        }
        Behavior::Created(addr) => format!("create {name} ( {addr} )"),
        Behavior::Constant(value) => format!("{} constant {name}", number(value)),
        Behavior::TwoConstant(values) => format!("{} 2constant {name}", pair(values)),
        Behavior::TwoValue(body) => {
            format!("{} 2value {name}", pair([f.fetch(body.offset(8))?, f.fetch(body)?]))
        }
        Behavior::Variable(place) => format!("{}variable {name}", kept(place)),
        Behavior::Buffer(block) => format!("{} buffer: {name}", number(block.len.into())),
        Behavior::Field(offset) => format!("{} 0 field {name} drop", number(offset)),
        Behavior::Marker => format!("marker {name}"),
        Behavior::Alias(other) => format!("alias {name} {}", label(f, other)),
        Behavior::Unfinished => format!("\\ The definition of {name} is not finished"),
        Behavior::Value(place) => {
            let addr = f.address(place)?;
            format!("{} {}value {name}", number(f.fetch(addr)?), kept(place))
        }
        Behavior::Defer(place) => {
            let addr = f.address(place)?;
            format!(
                "{}defer {name}  ' {} to {name}",
                kept(place),
                label(f, f.dictionary.xt(f.fetch(addr)?)?)
            )
        }
        Behavior::Native(_)
        | Behavior::Dialectal(..)
        | Behavior::Closure(_)
        | Behavior::Register { .. } => match word.doc {
            Some(doc) => format!("\\ {name} ( {} ) is built in. {}", doc.effect, doc.help),
            None => format!("\\ {name} is built in"),
        },
    };
    Ok(vec![line])
}

pub(super) fn show(f: &mut Firmware, xt: Xt) -> Result {
    let word = f.dictionary.word(xt)?;
    // Of the words that run Rust, only those that `code` made have a body.
    if let (Behavior::Closure(_), Some(code), Some(dis)) =
        (&word.behavior, word.body, f.dictionary.builtin("dis"))
    {
        f.print_line(&format!("code {}", label(f, xt)))?;
        return f.stack.push(code).and_then(|()| f.execute(dis));
    }
    lines(f, xt).and_then(|lines| console::print_lines(f, &lines))
}
