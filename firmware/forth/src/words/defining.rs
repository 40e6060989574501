//! Defining words and the dictionary (clauses 7.3.9.1, 7.3.9.2.1, 7.3.9.2.3 and 7.3.9.2.4).

use crate::{
    Behavior, Cell, Dialect, Forth, Group, Host, IntoCell, Place, Result, Span, Width, Word,
    Wordlist, Xt, dialectal, immediate, interpret::undefined, stack::STACK_CELLS, throw, word,
};

/// Parses a name, and has `define` make the word.
fn named<H: Host>(
    f: &mut Forth<H>,
    define: impl FnOnce(&mut Forth<H>, &str) -> Result<Xt>,
) -> Result {
    let name = f.parse_name()?;
    define(f, &name).map(drop)
}

pub(super) fn defining<H: Host>() -> Group<H> {
    let words = const {
        &[
            word(":", "\"name\" --", "Start a definition", |f| named(f, Forth::begin_colon)),
            word(":noname", "-- xt", "Start a definition with no name", |f| {
                f.begin_colon("").and_then(|xt| f.stack.push(xt))
            }),
            immediate(";", "--", "End a definition", Forth::end_colon),
            word("constant", "x \"name\" --", "Define a word that gives x", |f| {
                let value = f.stack.pop()?;
                named(f, |f, name| f.define_constant(name, value))
            }),
            word("2constant", "x1 x2 \"name\" --", "Define a word that gives a pair", |f| {
                let [a, b] = f.stack.take()?;
                named(f, |f, name| {
                    f.define_with_cells(name, &[b, a], |_| Behavior::TwoConstant([a, b]))
                })
            }),
            word("value", "x \"name\" --", "Define a word that gives x; to changes it", |f| {
                let value = f.stack.pop()?;
                named(f, |f, name| f.define_value(name, value))
            }),
            word("2value", "x1 x2 \"name\" --", "As value, for a pair", |f| {
                let [a, b] = f.stack.take()?;
                named(f, |f, name| f.define_with_cells(name, &[b, a], Behavior::TwoValue))
            }),
            word("variable", "\"name\" --", "Define a word that gives a cell's address", |f| {
                named(f, Forth::define_variable)
            }),
            word("2variable", "\"name\" --", "As variable, for a pair", |f| {
                named(f, |f, name| f.define_with_cells(name, &[0, 0], Behavior::Created))
            }),
            word(
                "buffer:",
                "len \"name\" --",
                "Define a word that gives a buffer's address",
                |f| {
                    let len = f.stack.pop_len()?;
                    named(f, |f, name| f.define_buffer(name, len))
                },
            ),
            word("defer", "\"name\" --", "Define a word whose behavior to sets", |f| {
                named(f, Forth::define_defer)
            }),
            word("(unset-defer)", "--", "What a new defer word does: throw", |_| {
                throw!(UNSUPPORTED, "uninitialized defer word")
            }),
            word("alias", "\"new old\" --", "Give a word another name", |f| {
                named(f, |f, name| f.parse_xt().and_then(|xt| f.define(name, Behavior::Alias(xt))))
            }),
            word("struct", "-- 0", "Start a list of fields", |f| f.stack.push(0)),
            word(
                "field",
                "offset size \"name\" -- offset+size",
                "Define a word that adds offset",
                |f| {
                    let [offset, size] = f.stack.take()?;
                    named(f, |f, name| f.define(name, Behavior::Field(offset)))?;
                    f.stack.push(offset.wrapping_add(size))
                },
            ),
            word("create", "\"name\" --", "Define a word that gives the address of here", |f| {
                named(f, Forth::define_created)
            }),
            word("$create", "addr len --", "As create, with the name in a string", |f| {
                f.pop_text().and_then(|name| f.define_created(&name)).map(drop)
            }),
            immediate(
                "does>",
                "-- addr",
                "Give the created word the code that follows",
                Forth::compile_does,
            ),
            word("marker", "\"name\" --", "Define a word that forgets itself", |f| {
                named(f, |f, name| f.define(name, Behavior::Marker))
            }),
            word("forget", "\"name\" --", "Remove a word and all later ones", |f| {
                let name = f.parse_name()?;
                f.forget(f.dictionary.entry(&name).ok_or_else(|| undefined(name))?)
            }),
        ]
    };
    Group { name: "defining", title: "Define words", words }
}

fn comma<H: Host>(f: &mut Forth<H>, dialect: Dialect, width: Width) -> Result {
    let value = f.stack.pop()?;
    let addr = f.data.allot(width.bytes().into())?;
    f.store_in(dialect, addr, width, value)
}

fn find<H: Host>(f: &mut Forth<H>) -> Result {
    let addr = f.stack.pop_addr()?;
    let len = f.memory.load(addr, Width::Byte)? as u32;
    match f.look_up(&f.text(Span { addr: addr.offset(1), len })?) {
        Some((xt, immediate)) => {
            f.stack.push_all(&[xt.into_cell(), if immediate { 1 } else { -1 }])
        }
        None => f.stack.push_all(&[addr.into_cell(), 0]),
    }
}

/// Where a word's data field is, if it has one.
fn data_field<H>(word: &Word<H>) -> Option<Place> {
    match word.behavior {
        Behavior::Variable(place) | Behavior::Value(place) | Behavior::Defer(place) => Some(place),
        _ => word.body.map(Place::Fixed),
    }
}

/// `>body`
fn to_body<H: Host>(f: &mut Forth<H>, dialect: Dialect) -> Result {
    let xt = f.pop_xt()?;
    let word = f.dictionary.word(xt)?;
    let Some(place) = data_field(word) else {
        throw!(NO_BODY, "{} has no data field", f.dictionary.name(xt))
    };
    if dialect != Dialect::NATIVE
        && let Behavior::Value(_) | Behavior::Defer(_) | Behavior::Constant(_) = word.behavior
    {
        let known = f.data.native_cells.len();
        f.data.native_cells.extend(word.body);
        if known == 0 {
            f.native.discard();
        }
    }
    f.address(place).and_then(|addr| f.stack.push(addr))
}

/// `body>`
fn from_body<H: Host>(f: &mut Forth<H>) -> Result {
    let addr = f.stack.pop_addr()?;
    for xt in f.dictionary.tokens().rev() {
        let place = data_field(f.dictionary.word(xt)?);
        if place.is_some_and(|place| f.address(place).is_ok_and(|at| at == addr)) {
            return f.stack.push(xt);
        }
    }
    throw!(NO_BODY, "{addr} is no word's data field")
}

fn environment(query: &str) -> Option<&'static [Cell]> {
    Some(match query.to_ascii_lowercase().as_str() {
        "/counted-string" | "max-char" => &[255],
        "/hold" => &[512],
        "/pad" => &[1024],
        "address-unit-bits" => &[8],
        "floored" | "core" | "core-ext" | "double" | "double-ext" | "exception"
        | "exception-ext" | "max-u" => &[-1],
        "max-n" => &[Cell::MAX],
        "max-d" => &[-1, Cell::MAX],
        "max-ud" => &[-1, -1],
        "stack-cells" | "return-stack-cells" => &[STACK_CELLS as Cell],
        _ => return None,
    })
}

pub(super) fn dictionary<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("here", "-- addr", "The next free address of the data space", |f| {
                f.stack.push(f.data.here)
            }),
            word("unused", "-- u", "The bytes left in the data space", |f| {
                f.stack.push(f.data.unused())
            }),
            word("allot", "n --", "Reserve n bytes at here", |f| {
                f.data.allot(f.stack.pop()?).map(drop)
            }),
            dialectal("align", "--", "Move here to a cell boundary", |f, d| {
                f.data.align(d.cell().bytes())
            }),
            word("c,", "byte --", "Append a byte", |f| comma(f, Dialect::NATIVE, Width::Byte)),
            dialectal("w,", "w --", "Append a doublet", |f, d| comma(f, d, Width::Doublet)),
            dialectal("l,", "quad --", "Append a quadlet", |f, d| comma(f, d, Width::Quadlet)),
            dialectal("x,", "o --", "Append an octlet", |f, d| comma(f, d, Width::Octlet)),
            dialectal(",", "x --", "Append a cell", |f, d| comma(f, d, d.cell())),
            word("'", "\"name\" -- xt", "Find a word", |f| {
                f.parse_xt().and_then(|xt| f.stack.push(xt))
            }),
            word(
                "find",
                "pstr -- xt -1 | xt 1 | pstr 0",
                "Find a word; 1 if it is immediate",
                find,
            ),
            dialectal(
                "$find",
                "addr len -- xt true | addr len false",
                "Find the word named by a string",
                |f, d| {
                    let name = f.stack.pop_span()?;
                    let found = f.look_up(&f.text(name)?);
                    match found {
                        Some((xt, _)) => f.in_dialect(xt, d).and_then(|xt| f.stack.push(xt))?,
                        None => f.stack.push_span(name)?,
                    }
                    f.stack.push(found.is_some())
                },
            ),
            dialectal(">body", "xt -- addr", "A word's data field", to_body),
            word("body>", "addr -- xt", "The word with this data field", from_body),
            word("forth", "--", "Search and define global words, not methods", |f| {
                f.dictionary.current = Wordlist::FORTH;
                Ok(())
            }),
            word(
                "environment?",
                "addr len -- false | value true",
                "Ask about a limit of the system",
                |f| {
                    let answer = environment(&f.pop_text()?);
                    f.stack.push_all(answer.unwrap_or_default())?;
                    f.stack.push(answer.is_some())
                },
            ),
        ]
    };
    Group { name: "dictionary", title: "The data space, and finding words", words }
}
