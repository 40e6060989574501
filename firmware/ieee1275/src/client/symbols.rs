//! A client's symbols (clauses 6.3.2.6 and 7.6.6): the two defer words, and what uses them.

use alloc::{format, string::String};

use okvm_forth::{
    Addr, Behavior, Cell, Doc, Group, IntoCell, Place, Result, Xt, text, throw, word,
};

use super::{callback, symbol_table::Table};
use crate::{Firmware, System, console};

const TO_VALUE: usize = 0;
const TO_SYMBOL: usize = 1;

/// One direction of lookup.
#[derive(Clone, Copy, Default)]
pub(super) struct Lookup {
    /// Where the defer word keeps its action.
    defer: Addr,
    /// The action that calls the client.
    action: Cell,
    /// The client's function.
    function: u64,
}

fn no_action(f: &Firmware) -> Cell {
    f.dictionary.builtin("false").into_cell()
}

/// `set-symbol-lookup`
pub(super) fn set(f: &mut Firmware, functions: [u64; 2]) -> Result {
    for (index, function) in functions.into_iter().enumerate() {
        f.host.program.symbols[index].function = function;
        let Lookup { defer, action, .. } = f.host.program.symbols[index];
        f.store(defer, if function == 0 { no_action(f) } else { action })?;
    }
    Ok(())
}

/// Uses a program's own table until it sets functions. An action of the user's stays.
pub(super) fn adopt(f: &mut Firmware, table: Table) -> Result {
    f.host.program.symbol_table = Some(table);
    for Lookup { defer, action, .. } in f.host.program.symbols {
        if f.fetch(defer)? == no_action(f) {
            f.store(defer, action)?;
        }
    }
    Ok(())
}

/// Forgets the client's functions. An action that the user has installed stays.
pub(super) fn forget(f: &mut Firmware) {
    for Lookup { defer, action, .. } in f.host.program.symbols {
        if f.fetch(defer).is_ok_and(|held| held == action) {
            // The variable is always mapped.
            let _ = f.store(defer, no_action(f));
        }
    }
    f.host.program.symbols.iter_mut().for_each(|lookup| lookup.function = 0);
    (f.host.program.symbol_table, f.host.program.symbols_lost) = (None, None);
}

fn ask_for_value(f: &mut Firmware) -> Result {
    let name = f.stack.pop_span()?;
    let (function, bytes) = (f.host.program.symbols[TO_VALUE].function, f.bytes(name)?);
    if function == 0 {
        return match f.host.program.symbol_table.as_ref().and_then(|table| table.value(&bytes)) {
            Some(value) => f.stack.push_all(&[value.into_cell(), -1]),
            None => f.stack.push_span(name).and_then(|()| f.stack.push(false)),
        };
    }
    let call = callback::invoke(f, function, ("sym-to-value", Some(&bytes)), &[], 2)?;
    match call.results(f)?.1[..] {
        [0, value] => f.stack.push_all(&[call.convention.unsigned(value).into_cell(), -1]),
        _ => f.stack.push_span(name).and_then(|()| f.stack.push(false)),
    }
}

fn ask_for_symbol(f: &mut Firmware) -> Result {
    let (function, value) = (f.host.program.symbols[TO_SYMBOL].function, f.stack.pop()?);
    if function == 0 {
        let table = f.host.program.symbol_table.as_ref();
        let Some((name, offset)) = table.and_then(|table| table.at(value as u64)) else {
            return f.stack.push_all(&[value, 0]);
        };
        f.stack.push(offset)?;
        f.push_bytes(&name)?;
        return f.stack.push(true);
    }
    let call = callback::invoke(f, function, ("value-to-sym", None), &[value], 2)?;
    match call.results(f)?.1[..] {
        [offset, name] if offset >= 0 => {
            f.stack.push(offset)?;
            f.push_bytes(&call.convention.string(f, name)?)?;
            f.stack.push(true)
        }
        _ => f.stack.push_all(&[value, 0]),
    }
}

/// A defer word's action, unless that is to know no symbol.
fn action(f: &Firmware, direction: usize) -> Result<Option<Xt>> {
    let held = f.fetch(f.host.program.symbols[direction].defer)?;
    (held != no_action(f)).then(|| f.dictionary.xt(held)).transpose()
}

/// A symbol's value, as `sym>value` gives it.
pub fn value_of(f: &mut Firmware, name: &str) -> Result<Option<Cell>> {
    let Some(lookup) = action(f, TO_VALUE)? else { return Ok(None) };
    f.push_bytes(name.as_bytes())?;
    f.execute(lookup)?;
    if f.stack.pop()? == 0 { f.stack.take::<2>().map(|_| None) } else { f.stack.pop().map(Some) }
}

/// The symbol at or below a value and the distance from it, as `value>sym` gives them.
pub fn symbol_at(f: &mut Firmware, value: Cell) -> Result<Option<(String, Cell)>> {
    let Some(lookup) = action(f, TO_SYMBOL)? else { return Ok(None) };
    f.stack.push(value)?;
    f.execute(lookup)?;
    if f.stack.pop()? == 0 {
        return f.stack.pop().map(|_| None);
    }
    let name = f.stack.pop_span()?;
    Ok(Some((text(&f.bytes(name)?), f.stack.pop()?)))
}

fn show_address(f: &mut Firmware) -> Result {
    let value = f.stack.pop()?;
    let shown = match symbol_at(f, value)? {
        None => format!("{value:x} "),
        Some((name, 0)) => format!("{name} "),
        Some((name, offset)) => format!("{name}+{offset:x} "),
    };
    f.emit(console::printable(shown.as_bytes()).as_bytes())
}

pub(super) fn install(f: &mut Firmware) -> Result {
    let group = words();
    let (category, unlisted) = (group.name, f.dictionary.new_wordlist());
    f.add_group(group);
    let to_value =
        Doc { effect: "addr len -- addr len false | n true", help: "Defer: find a symbol's value" };
    let to_symbol = Doc {
        effect: "n -- n false | offset addr len true",
        help: "Defer: find the symbol at or below a value",
    };
    let actions = [
        f.add_closure(unlisted, "sym-to-value", ask_for_value),
        f.add_closure(unlisted, "value-to-sym", ask_for_symbol),
    ];
    let defers = [("sym>value", to_value), ("value>sym", to_symbol)];
    for (index, (name, doc)) in defers.into_iter().enumerate() {
        let defer = f.new_system_variable();
        f.category(category, "", |f| {
            f.add_builtin(name, doc, Behavior::Defer(Place::Fixed(defer)), false)
        });
        let action = actions[index].into_cell();
        f.host.program.symbols[index] = Lookup { defer, action, function: 0 };
    }
    set(f, [0, 0])
}

fn words() -> Group<System> {
    let words = const {
        &[
            word("sym", "\"name\" -- n", "The value of a client's symbol", |f: &mut Firmware| {
                let name = f.parse_name()?;
                match value_of(f, &name)? {
                    Some(value) => f.stack.push(value),
                    None => match f.host.program.symbols_lost {
                        Some(why) => throw!(ABORT, "there is no symbol {name}: {why}"),
                        None => throw!(ABORT, "there is no symbol {name}"),
                    },
                }
            }),
            word(".adr", "addr --", "Show an address as a symbol and an offset", show_address),
        ]
    };
    Group { name: "symbols", title: "A client program's symbols", words }
}
