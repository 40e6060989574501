//! Double numbers (clause 7.3.2.3, and Forth 2012's double set).

use super::arithmetic::{fit, floored, truncated};
use crate::{Cell, Dialect, Group, Host, Result, Stack, dialectal, throw, word};

/// The words that FCode has no token for work on native cells.
const NATIVE: Dialect = Dialect::NATIVE;

fn unary(stack: &mut Stack, change: impl Fn(i128) -> i128) -> Result {
    let value = NATIVE.pop_double(stack)?;
    NATIVE.push_double(stack, change(value))
}

fn binary(stack: &mut Stack, dialect: Dialect, combine: impl Fn(i128, i128) -> i128) -> Result {
    let second = dialect.pop_double(stack)?;
    let first = dialect.pop_double(stack)?;
    dialect.push_double(stack, combine(first, second))
}

fn test(stack: &mut Stack, holds: impl Fn(i128) -> bool) -> Result {
    let value = NATIVE.pop_double(stack)?;
    stack.push(holds(value))
}

fn compare(stack: &mut Stack, holds: impl Fn(i128, i128) -> bool) -> Result {
    let second = NATIVE.pop_double(stack)?;
    test(stack, |first| holds(first, second))
}

fn unsigned_divide(stack: &mut Stack, dialect: Dialect) -> Result {
    let divisor = u128::from(dialect.unsigned(stack.pop()?));
    let dividend = dialect.pop_unsigned_double(stack)?;
    match dividend.checked_div(divisor) {
        None => throw!(DIVISION_BY_ZERO),
        Some(quotient) if quotient >> dialect.bits() != 0 => {
            throw!(OUT_OF_RANGE, "the quotient does not fit in a cell")
        }
        Some(quotient) => stack.push_all(&[(dividend % divisor) as Cell, quotient as Cell]),
    }
}

/// `m*/`, through a product of three cells.
fn scale_double(stack: &mut Stack) -> Result {
    let [factor, divisor] = stack.take()?;
    let value = NATIVE.pop_double(stack)?;
    if divisor == 0 {
        throw!(DIVISION_BY_ZERO);
    }
    let negative = (value < 0) ^ (factor < 0) ^ (divisor < 0);
    let [factor, divisor] = [factor, divisor].map(|item| u128::from(item.unsigned_abs()));
    let (whole, part) = (value.unsigned_abs() / divisor, value.unsigned_abs() % divisor * factor);
    let round_away = u128::from(negative && part % divisor != 0);
    match whole.checked_mul(factor).and_then(|sum| sum.checked_add(part / divisor + round_away)) {
        Some(size) if size <= i128::MAX as u128 + u128::from(negative) => {
            NATIVE.push_double(stack, if negative { size.wrapping_neg() } else { size } as i128)
        }
        _ => throw!(OUT_OF_RANGE),
    }
}

pub(super) fn mixed<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("s>d", "n -- d", "Widen to a double", |f| f.stack.apply(|[n]| [n, n >> 63])),
            word("d>s", "d -- n", "Narrow to a cell", |f| f.stack.apply(|[low, _]| [low])),
            dialectal("um*", "u1 u2 -- ud", "Multiply to a double, unsigned", |f, d| {
                let [a, b] = f.stack.take()?.map(|item| u128::from(d.unsigned(item)));
                d.push_double(&mut f.stack, (a * b) as i128)
            }),
            word("m*", "n1 n2 -- d", "Multiply to a double", |f| {
                let [a, b] = f.stack.take()?.map(i128::from);
                NATIVE.push_double(&mut f.stack, a * b)
            }),
            dialectal("um/mod", "ud u -- urem uquot", "Divide a double, unsigned", |f, d| {
                unsigned_divide(&mut f.stack, d)
            }),
            word("fm/mod", "d n -- rem quot", "Divide a double, rounding down", |f| {
                let divisor = f.stack.pop()?;
                let results = floored(NATIVE, NATIVE.pop_double(&mut f.stack)?, divisor)?;
                f.stack.push_all(&results)
            }),
            word("sm/rem", "d n -- rem quot", "Divide a double, rounding toward zero", |f| {
                let divisor = f.stack.pop()?.into();
                let (remainder, quotient) = truncated(NATIVE.pop_double(&mut f.stack)?, divisor)?;
                f.stack.push_all(&fit(NATIVE, remainder, quotient)?)
            }),
            word("m+", "d1 n -- d2", "Add a cell to a double", |f| {
                let addend = f.stack.pop()?.into();
                unary(&mut f.stack, |value| value.wrapping_add(addend))
            }),
            word("m*/", "d1 n1 n2 -- d2", "Multiply a double by n1, then divide by n2", |f| {
                scale_double(&mut f.stack)
            }),
        ]
    };
    Group { name: "mixed", title: "Arithmetic between cells and double numbers", words }
}

pub(super) fn double<H: Host>() -> Group<H> {
    let words = const {
        &[
            dialectal("d+", "d1 d2 -- d3", "Add", |f, d| {
                binary(&mut f.stack, d, i128::wrapping_add)
            }),
            dialectal("d-", "d1 d2 -- d3", "Subtract d2", |f, d| {
                binary(&mut f.stack, d, i128::wrapping_sub)
            }),
            word("dmax", "d1 d2 -- d", "The greater", |f| binary(&mut f.stack, NATIVE, i128::max)),
            word("dmin", "d1 d2 -- d", "The lesser", |f| binary(&mut f.stack, NATIVE, i128::min)),
            word("dnegate", "d -- -d", "Change the sign", |f| {
                unary(&mut f.stack, i128::wrapping_neg)
            }),
            word("dabs", "d -- ud", "The absolute value", |f| {
                unary(&mut f.stack, i128::wrapping_abs)
            }),
            word("d2*", "d1 -- d2", "Shift left by one", |f| unary(&mut f.stack, |d| d << 1)),
            word("d2/", "d1 -- d2", "Shift right by one", |f| unary(&mut f.stack, |d| d >> 1)),
            word("d0<", "d -- flag", "It is negative", |f| test(&mut f.stack, |d| d < 0)),
            word("d0=", "d -- flag", "It is zero", |f| test(&mut f.stack, |d| d == 0)),
            word("d<", "d1 d2 -- flag", "d1 is less", |f| compare(&mut f.stack, |a, b| a < b)),
            word("d=", "d1 d2 -- flag", "They are equal", |f| compare(&mut f.stack, |a, b| a == b)),
            word("du<", "ud1 ud2 -- flag", "Unsigned d<", |f| {
                compare(&mut f.stack, |a, b| (a as u128) < b as u128)
            }),
        ]
    };
    Group { name: "double", title: "Double-number arithmetic", words }
}
