//! Strings and characters (clauses 7.3.4.3, 7.3.4.7 and 7.3.4.8).

use alloc::vec::Vec;

use crate::{
    Cell, Forth, Group, Host, Op, Result, Span, Width, immediate, input::is_space, throw, word,
};

/// Parses up to a quotation mark.
pub(super) fn quoted<H: Host>(f: &mut Forth<H>) -> Result<Vec<u8>> {
    let text = f.parse(b'"')?;
    f.bytes(text)
}

/// Compiles or pushes a string, as the operation that `op` makes of it.
pub(super) fn string_op<H: Host>(f: &mut Forth<H>, bytes: &[u8], op: fn(Span) -> Op) -> Result {
    let span = f.keep_string(bytes)?;
    f.compile_or_run(op(span))
}

fn hex_digit(byte: Option<u8>) -> Option<u8> {
    char::from(byte?).to_digit(16).map(|digit| digit as u8)
}

/// Parses the text of `"`, in which a quotation mark starts an escape unless white space follows.
fn escaped_text<H: Host>(f: &mut Forth<H>) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    loop {
        text.extend(quoted(f)?);
        if f.scan(f.parse_area().split(1).0, is_space)? == 0 {
            f.consume_delimiter()?;
            return Ok(text);
        }
        f.need_room(2 * text.len())?;
        match f.next_byte()?.unwrap_or_default() {
            b'(' => {
                let digits = f.parse(b')')?;
                for run in f.bytes(digits)?.split(|byte| !byte.is_ascii_hexdigit()) {
                    let value = |pair: &[u8]| {
                        pair.iter()
                            .fold(0, |sum, &digit| sum << 4 | hex_digit(Some(digit)).unwrap_or(0))
                    };
                    text.extend(run.chunks(2).map(value));
                }
            }
            b'n' | b'l' => text.push(b'\n'),
            b'r' => text.push(b'\r'),
            b't' => text.push(b'\t'),
            b'f' => text.push(0x0c),
            b'b' => text.push(0x08),
            b'!' => text.push(0x07),
            b'^' => text.extend(f.next_byte()?.map(|letter| letter & 0x1f)),
            other => text.push(other),
        }
    }
}

/// Parses the text of `s\"`.
fn backslashed_text<H: Host>(f: &mut Forth<H>) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    while let Some(byte) = f.next_byte()?.filter(|&byte| byte != b'"') {
        f.need_room(2 * text.len())?;
        if byte != b'\\' {
            text.push(byte);
            continue;
        }
        match f.next_byte()?.unwrap_or(b'\\') {
            b'a' => text.push(0x07),
            b'b' => text.push(0x08),
            b'e' => text.push(0x1b),
            b'f' => text.push(0x0c),
            b'l' | b'n' => text.push(b'\n'),
            b'm' => text.extend(b"\r\n"),
            b'q' => text.push(b'"'),
            b'r' => text.push(b'\r'),
            b't' => text.push(b'\t'),
            b'v' => text.push(0x0b),
            b'z' => text.push(0),
            b'x' => match (hex_digit(f.next_byte()?), hex_digit(f.next_byte()?)) {
                (Some(high), Some(low)) => text.push(high << 4 | low),
                _ => throw!(BAD_NUMBER, "\\x needs two hexadecimal digits"),
            },
            other => text.push(other),
        }
    }
    Ok(text)
}

/// `search`: what is left of the first string from where the second stands in it.
fn search<H: Host>(f: &mut Forth<H>) -> Result {
    let wanted = f.stack.pop_span()?;
    let text = f.stack.pop_span()?;
    for start in text.len.checked_sub(wanted.len).into_iter().flat_map(|last| 0..=last) {
        let rest = text.split(start).1;
        if f.compare(rest.split(wanted.len).0, wanted)?.is_eq() {
            f.stack.push_span(rest)?;
            return f.stack.push(true);
        }
    }
    f.stack.push_span(text)?;
    f.stack.push(false)
}

pub(super) fn literals<H: Host>() -> Group<H> {
    let words = const {
        &[
            immediate("\"", "\"text\" -- addr len", "A string; \"(0d 0a) inserts bytes", |f| {
                escaped_text(f).and_then(|text| string_op(f, &text, Op::String))
            }),
            immediate("s\"", "\"text\" -- addr len", "A string with no escapes", |f| {
                quoted(f).and_then(|text| string_op(f, &text, Op::String))
            }),
            immediate("s\\\"", "\"text\" -- addr len", "A string with backslash escapes", |f| {
                backslashed_text(f).and_then(|text| string_op(f, &text, Op::String))
            }),
            immediate("c\"", "\"text\" -- pstr", "A counted string", |f| {
                let mut text = quoted(f)?;
                let Ok(count) = u8::try_from(text.len()) else {
                    throw!(STRING_OVERFLOW, "a counted string has at most 255 bytes")
                };
                text.insert(0, count);
                string_op(f, &text, |span| Op::CountedString(span.addr))
            }),
            immediate("sliteral", "addr len --", "Compile a string from the stack", |f| {
                let text = f.stack.pop_span()?;
                let span = f.keep_string(&f.bytes(text)?)?;
                f.compile(Op::String(span))
            }),
            word("count", "pstr -- addr len", "Unpack a counted string", |f| {
                let addr = f.stack.pop_addr()?;
                let len = f.memory.load(addr, Width::Byte)? as u32;
                f.stack.push_span(Span { addr: addr.offset(1), len })
            }),
            word("pack", "addr1 len addr2 -- pstr", "Store a counted string at addr2", |f| {
                let addr = f.stack.pop_addr()?;
                f.stack.pop_span().and_then(|text| f.pack(text, addr))
            }),
            word("-trailing", "addr len1 -- addr len2", "Leave out trailing spaces", |f| {
                let mut text = f.stack.pop_span()?;
                while text.len > 0
                    && f.memory.load(text.addr.offset(text.len - 1), Width::Byte)? == 0x20
                {
                    text.len -= 1;
                }
                f.stack.push_span(text)
            }),
            word("/string", "addr len n -- addr+n len-n", "Leave out the first n bytes", |f| {
                f.stack.apply(|[addr, len, n]| [addr.wrapping_add(n), len.wrapping_sub(n)])
            }),
            word("compare", "addr1 len1 addr2 len2 -- n", "Order two strings: -1, 0 or 1", |f| {
                let second = f.stack.pop_span()?;
                let first = f.stack.pop_span()?;
                f.compare(first, second).and_then(|order| f.stack.push(order as Cell))
            }),
            word(
                "search",
                "addr1 len1 addr2 len2 -- addr3 len3 found?",
                "Find string 2 in string 1",
                search,
            ),
        ]
    };
    Group { name: "strings", title: "String literals and string handling", words }
}

/// Parses a word and gives its first byte.
fn first_byte<H: Host>(f: &mut Forth<H>) -> Result<Cell> {
    match f.parse_token(b' ')? {
        Span { len: 0, .. } => throw!(NAME_MISSING, "a character must follow"),
        token => Ok(f.memory.load(token.addr, Width::Byte)? as Cell),
    }
}

fn character<H: Host>(f: &mut Forth<H>, mask: Cell) -> Result {
    first_byte(f).and_then(|byte| f.compile_or_run(Op::Literal(byte & mask)))
}

fn change_case<H: Host>(f: &mut Forth<H>, change: fn(&u8) -> u8) -> Result {
    let item = f.stack.pop_number()?;
    f.stack.push(u8::try_from(item).map_or(item, |byte| change(&byte).into()))
}

pub(super) fn characters<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("bell", "-- 7", "The bell character", |f| f.stack.push(0x07)),
            word("bs", "-- 8", "The backspace character", |f| f.stack.push(0x08)),
            word("linefeed", "-- a", "The line feed character", |f| f.stack.push(b'\n')),
            word("carret", "-- d", "The carriage return character", |f| f.stack.push(b'\r')),
            word("bl", "-- 20", "The space character", |f| f.stack.push(b' ')),
            word("char", "\"text\" -- char", "The next word's first character", |f| {
                first_byte(f).and_then(|byte| f.stack.push(byte))
            }),
            immediate("[char]", "\"text\" -- char", "As char, parsed while compiling", |f| {
                character(f, 0xff)
            }),
            immediate("ascii", "\"text\" -- char", "As char, in or out of a definition", |f| {
                character(f, 0xff)
            }),
            immediate("control", "\"text\" -- char", "The control code of a letter", |f| {
                character(f, 0x1f)
            }),
            word("lcc", "char1 -- char2", "Make lower case", |f| {
                change_case(f, u8::to_ascii_lowercase)
            }),
            word("upc", "char1 -- char2", "Make upper case", |f| {
                change_case(f, u8::to_ascii_uppercase)
            }),
        ]
    };
    Group { name: "characters", title: "Character constants and letter case", words }
}
