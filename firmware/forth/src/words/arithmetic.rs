//! Single-cell arithmetic and logic (clauses 7.3.2.1 and 7.3.2.2). Division is floored.

use crate::{Cell, Dialect, Group, Host, Result, Stack, dialectal, throw, word};

/// Divides with the quotient rounded down; gives the remainder and the quotient.
pub(super) fn floored(dialect: Dialect, dividend: i128, divisor: Cell) -> Result<[Cell; 2]> {
    let divisor = i128::from(dialect.signed(divisor));
    let (remainder, quotient) = truncated(dividend, divisor)?;
    if remainder != 0 && (remainder < 0) != (divisor < 0) {
        fit(dialect, remainder + divisor, quotient - 1)
    } else {
        fit(dialect, remainder, quotient)
    }
}

pub(super) fn truncated(dividend: i128, divisor: i128) -> Result<(i128, i128)> {
    if divisor == 0 {
        throw!(DIVISION_BY_ZERO);
    }
    match dividend.checked_div(divisor) {
        Some(quotient) => Ok((dividend - quotient * divisor, quotient)),
        None => throw!(OUT_OF_RANGE),
    }
}

/// A remainder and a quotient as cells, if the quotient fits one.
pub(super) fn fit(dialect: Dialect, remainder: i128, quotient: i128) -> Result<[Cell; 2]> {
    if i128::from(dialect.signed(quotient as Cell)) != quotient {
        throw!(OUT_OF_RANGE, "the quotient does not fit in a cell");
    }
    Ok([remainder as Cell, quotient as Cell])
}

fn divide(stack: &mut Stack, dialect: Dialect) -> Result<[Cell; 2]> {
    let [dividend, divisor] = stack.take()?;
    floored(dialect, dialect.signed(dividend).into(), divisor)
}

fn scale(stack: &mut Stack, dialect: Dialect) -> Result<[Cell; 2]> {
    let [a, b, divisor] = stack.take()?.map(|item| dialect.signed(item));
    floored(dialect, i128::from(a) * i128::from(b), divisor)
}

fn multiply([a, b]: [Cell; 2]) -> [Cell; 1] {
    [a.wrapping_mul(b)]
}

pub(super) fn arithmetic<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("+", "n1 n2 -- sum", "Add", |f| f.stack.apply(|[a, b]| [a.wrapping_add(b)])),
            word("-", "n1 n2 -- diff", "Subtract n2", |f| {
                f.stack.apply(|[a, b]| [a.wrapping_sub(b)])
            }),
            word("*", "n1 n2 -- prod", "Multiply", |f| f.stack.apply(multiply)),
            word("u*", "u1 u2 -- uprod", "Multiply, unsigned", |f| f.stack.apply(multiply)),
            dialectal("/", "n1 n2 -- quot", "Divide by n2, rounding down", |f, d| {
                divide(&mut f.stack, d).and_then(|[_, quotient]| f.stack.push(quotient))
            }),
            dialectal("mod", "n1 n2 -- rem", "The remainder, with the sign of n2", |f, d| {
                // The least number divided by -1 has a remainder, though its quotient is too large.
                let [a, b] = f.stack.take()?.map(|item| d.signed(item));
                f.stack.push(if b == -1 { 0 } else { floored(d, a.into(), b)?[0] })
            }),
            dialectal("/mod", "n1 n2 -- rem quot", "Divide by n2, with the remainder", |f, d| {
                divide(&mut f.stack, d).and_then(|results| f.stack.push_all(&results))
            }),
            dialectal(
                "*/",
                "n1 n2 n3 -- quot",
                "Multiply to a double, then divide by n3",
                |f, d| scale(&mut f.stack, d).and_then(|[_, quotient]| f.stack.push(quotient)),
            ),
            dialectal("*/mod", "n1 n2 n3 -- rem quot", "As */, with the remainder", |f, d| {
                scale(&mut f.stack, d).and_then(|results| f.stack.push_all(&results))
            }),
            dialectal("u/mod", "u1 u2 -- urem uquot", "Divide by u2, unsigned", |f, d| {
                let [a, b] = f.stack.take()?.map(|item| i128::from(d.unsigned(item)));
                let (remainder, quotient) = truncated(a, b)?;
                f.stack.push_all(&[remainder as Cell, quotient as Cell])
            }),
            word("1+", "n -- n+1", "Add 1", |f| f.stack.apply(|[a]| [a.wrapping_add(1)])),
            word("1-", "n -- n-1", "Subtract 1", |f| f.stack.apply(|[a]| [a.wrapping_sub(1)])),
            word("2+", "n -- n+2", "Add 2", |f| f.stack.apply(|[a]| [a.wrapping_add(2)])),
            word("2-", "n -- n-2", "Subtract 2", |f| f.stack.apply(|[a]| [a.wrapping_sub(2)])),
            dialectal("abs", "n -- u", "The absolute value", |f, d| {
                f.stack.apply(|[a]| [d.signed(a).wrapping_abs()])
            }),
            word("negate", "n -- -n", "Change the sign", |f| {
                f.stack.apply(|[a]| [a.wrapping_neg()])
            }),
            dialectal("max", "n1 n2 -- n", "The greater", |f, d| {
                f.stack.apply(|[a, b]| [d.signed(a).max(d.signed(b))])
            }),
            dialectal("min", "n1 n2 -- n", "The lesser", |f, d| {
                f.stack.apply(|[a, b]| [d.signed(a).min(d.signed(b))])
            }),
            word("bounds", "n count -- n+count n", "Make the arguments of do", |f| {
                f.stack.apply(|[start, count]| [start.wrapping_add(count), start])
            }),
            word("even", "n -- n | n+1", "Round up to an even number", |f| {
                f.stack.apply(|[a]| [a.wrapping_add(a & 1)])
            }),
        ]
    };
    Group { name: "arithmetic", title: "Single-cell arithmetic", words }
}

/// A shift count; any that is too large moves every bit out.
fn count(dialect: Dialect, item: Cell) -> u32 {
    dialect.unsigned(item).min(64) as u32
}

fn left(stack: &mut Stack, dialect: Dialect) -> Result {
    stack.apply(|[a, n]| [a.unbounded_shl(count(dialect, n))])
}

fn right(stack: &mut Stack, dialect: Dialect) -> Result {
    stack.apply(|[a, n]| [dialect.unsigned(a).unbounded_shr(count(dialect, n)) as Cell])
}

pub(super) fn logic<H: Host>() -> Group<H> {
    let words = const {
        &[
            dialectal("lshift", "x1 u -- x2", "Shift left", |f, d| left(&mut f.stack, d)),
            dialectal("<<", "x1 u -- x2", "The same as lshift", |f, d| left(&mut f.stack, d)),
            dialectal("rshift", "x1 u -- x2", "Shift right, filling with zeroes", |f, d| {
                right(&mut f.stack, d)
            }),
            dialectal(">>", "x1 u -- x2", "The same as rshift", |f, d| right(&mut f.stack, d)),
            dialectal(">>a", "x1 u -- x2", "Shift right, keeping the sign", |f, d| {
                f.stack.apply(|[a, n]| [d.signed(a).unbounded_shr(count(d, n))])
            }),
            word("2*", "x1 -- x2", "Shift left by one", |f| f.stack.apply(|[a]| [a << 1])),
            dialectal("2/", "x1 -- x2", "Shift right by one, keeping the sign", |f, d| {
                f.stack.apply(|[a]| [d.signed(a) >> 1])
            }),
            dialectal("u2/", "x1 -- x2", "Shift right by one, filling with zero", |f, d| {
                f.stack.apply(|[a]| [(d.unsigned(a) >> 1) as Cell])
            }),
            word("and", "x1 x2 -- x3", "Bitwise and", |f| f.stack.apply(|[a, b]| [a & b])),
            word("or", "x1 x2 -- x3", "Bitwise or", |f| f.stack.apply(|[a, b]| [a | b])),
            word("xor", "x1 x2 -- x3", "Bitwise exclusive or", |f| f.stack.apply(|[a, b]| [a ^ b])),
            word("invert", "x1 -- x2", "Flip every bit", |f| f.stack.apply(|[a]| [!a])),
            word("not", "x1 -- x2", "The same as invert", |f| f.stack.apply(|[a]| [!a])),
            word("true", "-- -1", "A flag with every bit set", |f| f.stack.push(true)),
            word("false", "-- 0", "A flag with no bit set", |f| f.stack.push(false)),
        ]
    };
    Group { name: "logic", title: "Shifts, bitwise logic and flags", words }
}
