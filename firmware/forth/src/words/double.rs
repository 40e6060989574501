//! Double numbers (clause 7.3.2.3, and Forth 2012's double set).

use super::arithmetic::{fit, floored, truncated};
use crate::{Cell, Dialect, Group, Host, Result, Stack, dialectal, throw, word};

fn unary(stack: &mut Stack, dialect: Dialect, change: impl Fn(i128) -> i128) -> Result {
    let value = dialect.pop_double(stack)?;
    dialect.push_double(stack, change(value))
}

fn binary(stack: &mut Stack, dialect: Dialect, combine: impl Fn(i128, i128) -> i128) -> Result {
    let second = dialect.pop_double(stack)?;
    let first = dialect.pop_double(stack)?;
    dialect.push_double(stack, combine(first, second))
}

fn test(stack: &mut Stack, dialect: Dialect, holds: impl Fn(i128) -> bool) -> Result {
    let value = dialect.pop_double(stack)?;
    stack.push(holds(value))
}

fn compare(stack: &mut Stack, dialect: Dialect, holds: impl Fn(i128, i128) -> bool) -> Result {
    let second = dialect.pop_double(stack)?;
    test(stack, dialect, |first| holds(first, second))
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
fn scale_double(stack: &mut Stack, dialect: Dialect) -> Result {
    let [factor, divisor] = stack.take()?.map(|item| dialect.signed(item));
    let value = dialect.pop_double(stack)?;
    if divisor == 0 {
        throw!(DIVISION_BY_ZERO);
    }
    let negative = (value < 0) ^ (factor < 0) ^ (divisor < 0);
    let [factor, divisor] = [factor, divisor].map(|item| u128::from(item.unsigned_abs()));
    let (whole, part) = (value.unsigned_abs() / divisor, value.unsigned_abs() % divisor * factor);
    let round_away = u128::from(negative && part % divisor != 0);
    match whole.checked_mul(factor).and_then(|sum| sum.checked_add(part / divisor + round_away)) {
        Some(size) if size < (1 << (2 * dialect.bits() - 1)) + u128::from(negative) => {
            dialect.push_double(stack, if negative { size.wrapping_neg() } else { size } as i128)
        }
        _ => throw!(OUT_OF_RANGE),
    }
}

pub(super) fn mixed<H: Host>() -> Group<H> {
    let words = const {
        &[
            dialectal("s>d", "n -- d", "Widen to a double", |f, d| {
                f.stack.apply(|[n]| d.split(d.signed(n).into()))
            }),
            word("d>s", "d -- n", "Narrow to a cell", |f| f.stack.apply(|[low, _]| [low])),
            dialectal("um*", "u1 u2 -- ud", "Multiply to a double, unsigned", |f, d| {
                let [a, b] = f.stack.take()?.map(|item| u128::from(d.unsigned(item)));
                d.push_double(&mut f.stack, (a * b) as i128)
            }),
            dialectal("m*", "n1 n2 -- d", "Multiply to a double", |f, d| {
                let [a, b] = f.stack.take()?.map(|item| i128::from(d.signed(item)));
                d.push_double(&mut f.stack, a * b)
            }),
            dialectal("um/mod", "ud u -- urem uquot", "Divide a double, unsigned", |f, d| {
                unsigned_divide(&mut f.stack, d)
            }),
            dialectal("fm/mod", "d n -- rem quot", "Divide a double, rounding down", |f, d| {
                let divisor = f.stack.pop()?;
                let results = floored(d, d.pop_double(&mut f.stack)?, divisor)?;
                f.stack.push_all(&results)
            }),
            dialectal(
                "sm/rem",
                "d n -- rem quot",
                "Divide a double, rounding toward zero",
                |f, d| {
                    let divisor = d.signed(f.stack.pop()?).into();
                    let (remainder, quotient) = truncated(d.pop_double(&mut f.stack)?, divisor)?;
                    f.stack.push_all(&fit(d, remainder, quotient)?)
                },
            ),
            dialectal("m+", "d1 n -- d2", "Add a cell to a double", |f, d| {
                let addend = d.signed(f.stack.pop()?).into();
                unary(&mut f.stack, d, |value| value.wrapping_add(addend))
            }),
            dialectal(
                "m*/",
                "d1 n1 n2 -- d2",
                "Multiply a double by n1, then divide by n2",
                |f, d| scale_double(&mut f.stack, d),
            ),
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
            dialectal("dmax", "d1 d2 -- d", "The greater", |f, d| {
                binary(&mut f.stack, d, i128::max)
            }),
            dialectal("dmin", "d1 d2 -- d", "The lesser", |f, d| {
                binary(&mut f.stack, d, i128::min)
            }),
            dialectal("dnegate", "d -- -d", "Change the sign", |f, d| {
                unary(&mut f.stack, d, i128::wrapping_neg)
            }),
            dialectal("dabs", "d -- ud", "The absolute value", |f, d| {
                unary(&mut f.stack, d, i128::wrapping_abs)
            }),
            dialectal("d2*", "d1 -- d2", "Shift left by one", |f, d| {
                unary(&mut f.stack, d, |x| x << 1)
            }),
            dialectal("d2/", "d1 -- d2", "Shift right by one", |f, d| {
                unary(&mut f.stack, d, |x| x >> 1)
            }),
            dialectal("d0<", "d -- flag", "It is negative", |f, d| {
                test(&mut f.stack, d, |x| x < 0)
            }),
            dialectal("d0=", "d -- flag", "It is zero", |f, d| test(&mut f.stack, d, |x| x == 0)),
            dialectal("d<", "d1 d2 -- flag", "d1 is less", |f, d| {
                compare(&mut f.stack, d, |a, b| a < b)
            }),
            dialectal("d=", "d1 d2 -- flag", "They are equal", |f, d| {
                compare(&mut f.stack, d, |a, b| a == b)
            }),
            dialectal("du<", "ud1 ud2 -- flag", "Unsigned d<", |f, d| {
                compare(&mut f.stack, d, |a, b| (a as u128) < b as u128)
            }),
        ]
    };
    Group { name: "double", title: "Double-number arithmetic", words }
}
