//! `patch` (clause 7.5.3.3): changes one word or number in a compiled definition.

use okvm_forth::{Behavior, Op, Result, Xt, number, throw};

use super::{label, see};
use crate::Firmware;

fn apply(f: &mut Firmware, new: Op, old: Op, xt: Xt) -> Result {
    let (definition, start) = match f.dictionary.word(xt)?.behavior {
        Behavior::Colon(ref definition) => (definition.clone(), 0),
        Behavior::Does(_, ref definition, start) => (definition.clone(), start as usize),
        _ => throw!(BAD_NAME, "{} is not a colon definition", label(f, xt)),
    };
    let dialect = definition.dialect;
    let is_old = |op: &Op| match (*op, old) {
        (Op::Call(found) | Op::Tick(found), Op::Call(wanted)) => {
            f.original(found) == f.original(wanted)
        }
        (Op::Literal(found), Op::Literal(wanted)) => {
            dialect.signed(found) == dialect.signed(wanted)
        }
        (found, wanted) => found == wanted,
    };
    let Some(index) = definition.ops[start..].iter().position(is_old).map(|index| start + index)
    else {
        throw!(UNDEFINED, "{} does not hold {}", label(f, xt), see::source(f, &definition, old)?);
    };
    let new = match (new, definition.ops[index]) {
        (Op::Call(word), Op::Tick(_)) => Op::Tick(f.in_dialect(word, dialect)?),
        (Op::Call(word), _) => Op::Call(f.in_dialect(word, dialect)?),
        (other, _) => other,
    };
    f.replace_op(&definition, index, new)
}

/// Parses a word or a number, which may follow `h#` or `d#` as `see` shows it.
fn parse_op(f: &mut Firmware) -> Result<Op> {
    let first = f.parse_name()?;
    let (text, base) = match first.to_ascii_lowercase().as_str() {
        "h#" => (f.parse_name()?, 16),
        "d#" => (f.parse_name()?, 10),
        _ => match f.dictionary.find(&first) {
            Some(xt) => return Ok(f.call_op(xt)),
            None => (first, f.base()?),
        },
    };
    match number::parse_single(&text, base) {
        Some(value) => Ok(Op::Literal(value)),
        None => throw!(UNDEFINED, "{text} is neither a word nor a number"),
    }
}

pub(super) fn by_name(f: &mut Firmware) -> Result {
    let (new, old, xt) = (parse_op(f)?, parse_op(f)?, f.parse_xt()?);
    apply(f, new, old, xt)
}

fn pop_op(f: &mut Firmware) -> Result<Op> {
    if f.stack.pop()? == 0 {
        f.pop_xt().map(|xt| f.call_op(xt))
    } else {
        f.stack.pop().map(Op::Literal)
    }
}

pub(super) fn from_stack(f: &mut Firmware) -> Result {
    let (xt, old, new) = (f.pop_xt()?, pop_op(f)?, pop_op(f)?);
    apply(f, new, old, xt)
}
