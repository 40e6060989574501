//! Searching the dictionary (clause 7.5.3.1): by a part of a name, and by use.

use alloc::vec::Vec;

use okvm_forth::{Behavior, IntoCell, Op, Result, Wordlist, Xt};

use crate::{Firmware, console};

/// Lists the names, in the search order, that hold `text`.
pub(super) fn sift(f: &mut Firmware, text: &str) -> Result {
    let (text, current) = (text.to_ascii_lowercase(), f.dictionary.current);
    let words = f
        .dictionary
        .all()
        .rev()
        .filter(|(_, word)| word.visible && [current, Wordlist::FORTH].contains(&word.list));
    let found =
        words.filter(|(_, word)| word.name.to_ascii_lowercase().contains(&text)).map(|(xt, _)| xt);
    console::print_names(f, &found.collect::<Vec<_>>())
}

/// `.calls`: lists the words that name `used` in their definitions, or are set to it.
pub(super) fn calls(f: &mut Firmware, used: Xt) -> Result {
    let names = |op: &Op| match *op {
        Op::Call(xt) | Op::Tick(xt) | Op::To(xt) | Op::Postpone(xt) => f.original(xt) == used,
        other => other == f.call_op(used),
    };
    let users = f.dictionary.all().rev().filter(|(_, word)| match &word.behavior {
        Behavior::Colon(definition) => definition.ops.iter().any(names),
        Behavior::Defer(_) => word
            .body
            .is_some_and(|body| f.fetch(body).is_ok_and(|behavior| behavior == used.into_cell())),
        _ => false,
    });
    console::print_names(f, &users.map(|(xt, _)| xt).collect::<Vec<_>>())
}
