//! The firmware debugging command group (clause 7.5).

mod patch;
mod search;
mod see;
pub(crate) mod stepper;

use alloc::vec::Vec;

use okvm_forth::{Group, Result, throw, word};

use crate::{
    Firmware, System,
    console::{self, label},
};

const END_OF_TEXT: u8 = 4;

pub(crate) fn install(f: &mut Firmware) {
    f.add_group(words());
}

fn set_status(f: &mut Firmware, behavior: &str) -> Result {
    f.stack.push(f.dictionary.builtin(behavior))?;
    f.dictionary.builtin("status").map_or(Ok(()), |status| f.store_to(status))
}

/// `dl`
fn download(f: &mut Firmware) -> Result {
    let mut text = Vec::new();
    while let Some(byte) = console::key(f)?.filter(|&byte| byte != END_OF_TEXT) {
        if text.len() == text.capacity() && f.need_room(2 * text.len()).is_err() {
            // What is left must not reach the prompt as commands.
            while console::key(f)?.is_some_and(|byte| byte != END_OF_TEXT) {}
            throw!(
                NO_MEMORY,
                "the text is longer than the {} bytes that there is room for",
                text.len()
            );
        }
        text.push(byte);
    }
    f.include_bytes("dl", &text)
}

fn words() -> Group<System> {
    let words = const {
        &[
            word("see", "\"name\" --", "Show a word's source", |f: &mut Firmware| {
                f.parse_xt().and_then(|xt| see::show(f, xt))
            }),
            word("(see)", "xt --", "As see, from an execution token", |f| {
                f.pop_xt().and_then(|xt| see::show(f, xt))
            }),
            word(
                "patch",
                "\"new old name\" --",
                "In name, change the first old to new",
                patch::by_name,
            ),
            word(
                "(patch)",
                "new num? old num? xt --",
                "As patch; a false num? means an execution token",
                patch::from_stack,
            ),
            word(".calls", "xt --", "List the words that use xt", |f| {
                f.pop_xt().and_then(|xt| search::calls(f, xt))
            }),
            word("sifting", "\"text\" --", "List the words whose names hold text", |f| {
                f.parse_name().and_then(|text| search::sift(f, &text))
            }),
            word("$sift", "addr len --", "As sifting, from a string", |f| {
                f.pop_text().and_then(|text| search::sift(f, &text))
            }),
            word("showstack", "--", "Show the stack before each prompt", |f| set_status(f, ".s")),
            word("noshowstack", "--", "Stop showing it", |f| set_status(f, "noop")),
            word("dl", "--", "Take source text up to Control-D, then interpret it", download),
            word("debug", "\"name\" --", "Step through a word whenever it runs", |f| {
                f.parse_xt().and_then(|xt| stepper::mark(f, xt))
            }),
            word("(debug", "xt --", "As debug, from an execution token", |f| {
                f.pop_xt().and_then(|xt| stepper::mark(f, xt))
            }),
            word("debug-off", "--", "Stop debugging", stepper::unmark),
            word("stepping", "--", "Wait for a key at each step, as at first", |f| {
                stepper::set_tracing(f, false)
            }),
            word("tracing", "--", "Show each step without waiting", |f| {
                stepper::set_tracing(f, true)
            }),
            word("resume", "--", "Return to the stepper after its f key", stepper::resume),
        ]
    };
    Group { name: "debugging", title: "Look into, change and step through Forth words", words }
}
