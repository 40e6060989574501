//! The words that declare and set locals.

use crate::{Forth, Group, Host, Op, Result, immediate, throw};

fn set<H: Host>(f: &mut Forth<H>) -> Result {
    let name = f.parse_name()?;
    match f.find_local(&name)? {
        Some(index) => f.compile(Op::ToLocal(index)),
        None => throw!(BAD_NAME, "{name} is not a local of this definition"),
    }
}

pub(super) fn group<H: Host>() -> Group<H> {
    let words = const {
        &[
            immediate(
                "{",
                "x1 .. xn \"names }\" --",
                "Declare locals; those after ; or | start as 0",
                |f| f.parse_locals("}"),
            ),
            immediate("{:", "x1 .. xn \"names :}\" --", "The same as {", |f| f.parse_locals(":}")),
            immediate("->", "x \"name\" --", "Change a local, as to does", set),
        ]
    };
    Group { name: "locals", title: "Name a definition's arguments and scratch cells", words }
}
