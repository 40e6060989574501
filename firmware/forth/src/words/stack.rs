//! Stack words (clause 7.3.1).

use crate::{Cell, Group, Host, Result, Stack, dialectal, word};

pub(super) fn data<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("dup", "x -- x x", "Copy the top item", |f| f.stack.apply(|[a]| [a, a])),
            word("2dup", "x1 x2 -- x1 x2 x1 x2", "Copy the top two items", |f| {
                f.stack.apply(|[a, b]| [a, b, a, b])
            }),
            word("3dup", "x1 x2 x3 -- x1 x2 x3 x1 x2 x3", "Copy the top three items", |f| {
                f.stack.apply(|[a, b, c]| [a, b, c, a, b, c])
            }),
            dialectal("?dup", "x -- 0 | x x", "Copy the top item unless it is zero", |f, d| {
                let item = f.stack.top(1)?[0];
                if d.signed(item) == 0 { Ok(()) } else { f.stack.push(item) }
            }),
            word("over", "x1 x2 -- x1 x2 x1", "Copy the second item", |f| {
                f.stack.apply(|[a, b]| [a, b, a])
            }),
            word("2over", "x1 x2 x3 x4 -- x1 x2 x3 x4 x1 x2", "Copy the second pair", |f| {
                f.stack.apply(|[a, b, c, d]| [a, b, c, d, a, b])
            }),
            word("pick", "xu ... x0 u -- xu ... x0 xu", "Copy the item u places down", |f| {
                let item = reach(&mut f.stack)?[0];
                f.stack.push(item)
            }),
            word("tuck", "x1 x2 -- x2 x1 x2", "Copy the top item under the second", |f| {
                f.stack.apply(|[a, b]| [b, a, b])
            }),
            word("clear", "... --", "Empty the stack", |f| {
                f.stack.set_depth(0);
                Ok(())
            }),
            word("drop", "x --", "Remove the top item", |f| f.stack.apply(|[_]| [])),
            word("2drop", "x1 x2 --", "Remove two items", |f| f.stack.apply(|[_, _]| [])),
            word("3drop", "x1 x2 x3 --", "Remove three items", |f| f.stack.apply(|[_, _, _]| [])),
            word("nip", "x1 x2 -- x2", "Remove the second item", |f| f.stack.apply(|[_, b]| [b])),
            word(
                "roll",
                "xu ... x0 u -- ... x0 xu",
                "Move the item u places down to the top",
                |f| reach(&mut f.stack).map(|items| items.rotate_left(1)),
            ),
            word("rot", "x1 x2 x3 -- x2 x3 x1", "Move the third item to the top", |f| {
                f.stack.apply(|[a, b, c]| [b, c, a])
            }),
            word("-rot", "x1 x2 x3 -- x3 x1 x2", "Move the top item to third place", |f| {
                f.stack.apply(|[a, b, c]| [c, a, b])
            }),
            word("2rot", "d1 d2 d3 -- d2 d3 d1", "Move the third pair to the top", |f| {
                f.stack.top(6).map(|items| items.rotate_left(2))
            }),
            word("swap", "x1 x2 -- x2 x1", "Exchange two items", |f| {
                f.stack.apply(|[a, b]| [b, a])
            }),
            word("2swap", "x1 x2 x3 x4 -- x3 x4 x1 x2", "Exchange two pairs", |f| {
                f.stack.apply(|[a, b, c, d]| [c, d, a, b])
            }),
            word("depth", "-- u", "Count the items", |f| f.stack.push(f.stack.depth())),
        ]
    };
    Group { name: "stack", title: "Copy, drop and reorder stack items", words }
}

/// Pops a depth, and gives the items from there to the top.
fn reach(stack: &mut Stack) -> Result<&mut [Cell]> {
    let depth = stack.pop_number()? as usize;
    stack.top(depth.saturating_add(1))
}

pub(super) fn returns<H: Host>() -> Group<H> {
    let words = const {
        &[
            word(">r", "x -- ) ( R: -- x", "Move an item to the return stack", |f| {
                f.returns.push(f.stack.pop()?)
            }),
            word("r>", "-- x ) ( R: x --", "Move an item from the return stack", |f| {
                f.stack.push(f.returns.pop()?)
            }),
            word("r@", "-- x ) ( R: x -- x", "Copy an item from the return stack", |f| {
                f.stack.push_all(f.returns.top(1)?)
            }),
            word("2>r", "x1 x2 -- ) ( R: -- x1 x2", "Move a pair to the return stack", |f| {
                f.returns.push_all(&f.stack.take::<2>()?)
            }),
            word("2r>", "-- x1 x2 ) ( R: x1 x2 --", "Move a pair from the return stack", |f| {
                f.stack.push_all(&f.returns.take::<2>()?)
            }),
            word(
                "2r@",
                "-- x1 x2 ) ( R: x1 x2 -- x1 x2",
                "Copy a pair from the return stack",
                |f| f.stack.push_all(f.returns.top(2)?),
            ),
        ]
    };
    Group { name: "return-stack", title: "Keep items on the return stack", words }
}
