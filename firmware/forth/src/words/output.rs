//! Console output (clauses 7.3.4.4 to 7.3.4.6).

use super::strings::{quoted, string_op};
use crate::{Group, Host, Op, SystemVariable, immediate, word};

pub(super) fn group<H: Host>() -> Group<H> {
    let words = const {
        &[
            immediate(".\"", "\"text\" --", "Show text up to \"", |f| {
                quoted(f).and_then(|text| string_op(f, &text, Op::Print))
            }),
            immediate(".(", "\"text)\" --", "Show text up to ), at once", |f| {
                f.parse(b')').and_then(|text| f.emit_span(text))
            }),
            word("emit", "char --", "Show a character", |f| {
                f.stack.pop().and_then(|byte| f.emit(&[byte as u8]))
            }),
            word("type", "addr len --", "Show a string", |f| {
                f.stack.pop_span().and_then(|text| f.emit_span(text))
            }),
            word("cr", "--", "Start a new line", |f| f.newline()),
            word("(cr", "--", "Return to the start of this line", |f| {
                f.emit(b"\r").map(|()| f.set(SystemVariable::Column, 0))
            }),
            word("space", "--", "Show a space", |f| f.emit(b" ")),
            word("spaces", "n --", "Show n spaces", |f| f.stack.pop().and_then(|n| f.spaces(n))),
            word("#line", "-- addr", "Variable: lines shown since the last prompt", |f| {
                f.stack.push(f.system.address(SystemVariable::Line))
            }),
            word("#out", "-- addr", "Variable: characters shown on this line", |f| {
                f.stack.push(f.system.address(SystemVariable::Column))
            }),
            word("exit?", "-- done?", "Pause after a page; true if the user quits", |f| {
                H::page_break(f).and_then(|done| f.stack.push(done))
            }),
            word("span", "-- addr", "Variable: how many characters expect read", |f| {
                f.stack.push(f.system.address(SystemVariable::Span))
            }),
        ]
    };
    Group { name: "output", title: "Show text", words }
}
