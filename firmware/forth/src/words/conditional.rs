//! Conditional interpretation: `[if]` and its kin, from Forth 2012's tools.

use crate::{Forth, Group, Host, Result, immediate, throw};

/// Skips to the matching `[then]`, or to an `[else]` if one may end the skip.
fn skip<H: Host>(f: &mut Forth<H>, to_else: bool) -> Result {
    let mut nested = 0u32;
    loop {
        f.poll()?;
        let token = f.parse_token(b' ')?;
        if token.len == 0 && !f.refill()? {
            throw!(UNBALANCED_IF);
        }
        match f.bytes(token.split(16).0)?.to_ascii_lowercase().as_slice() {
            b"[if]" | b"[ifdef]" | b"[ifndef]" => nested += 1,
            b"[else]" if nested == 0 && to_else => return Ok(()),
            b"[then]" if nested == 0 => return Ok(()),
            b"[then]" => nested -= 1,
            _ => {}
        }
    }
}

fn take_if<H: Host>(f: &mut Forth<H>, condition: bool) -> Result {
    if condition { Ok(()) } else { skip(f, true) }
}

fn defined<H: Host>(f: &mut Forth<H>) -> Result<bool> {
    let name = f.parse_name()?;
    Ok(f.dictionary.find(&name).is_some())
}

pub(super) fn group<H: Host>() -> Group<H> {
    let words = const {
        &[
            immediate("[if]", "flag --", "If false, skip text to [else] or [then]", |f| {
                f.stack.pop().and_then(|flag| take_if(f, flag != 0))
            }),
            immediate("[else]", "--", "Skip text to [then]", |f| skip(f, false)),
            immediate("[then]", "--", "Mark where skipping ends", |_| Ok(())),
            immediate("[defined]", "\"name\" -- flag", "The word exists", |f| {
                defined(f).and_then(|found| f.stack.push(found))
            }),
            immediate("[undefined]", "\"name\" -- flag", "The word does not exist", |f| {
                defined(f).and_then(|found| f.stack.push(!found))
            }),
            immediate("[ifdef]", "\"name\" --", "[if] the word exists", |f| {
                defined(f).and_then(|found| take_if(f, found))
            }),
            immediate("[ifndef]", "\"name\" --", "[if] the word does not exist", |f| {
                defined(f).and_then(|found| take_if(f, !found))
            }),
        ]
    };
    Group { name: "conditional", title: "Skip source text on a condition", words }
}
