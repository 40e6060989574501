//! Comparisons (clause 7.3.6).

use crate::{Cell, Dialect, Forth, Group, Host, Result, dialectal};

fn signed<H, const N: usize>(
    f: &mut Forth<H>,
    d: Dialect,
    test: impl Fn([Cell; N]) -> bool,
) -> Result {
    let items = f.stack.take()?;
    f.stack.push(test(items.map(|item| d.signed(item))))
}

fn unsigned<H>(f: &mut Forth<H>, d: Dialect, test: impl Fn(&u64, &u64) -> bool) -> Result {
    signed(f, d, |[a, b]| test(&d.unsigned(a), &d.unsigned(b)))
}

pub(super) fn group<H: Host>() -> Group<H> {
    let words = const {
        &[
            dialectal("<", "n1 n2 -- flag", "n1 is less", |f, d| signed(f, d, |[a, b]| a < b)),
            dialectal("<=", "n1 n2 -- flag", "n1 is no greater", |f, d| {
                signed(f, d, |[a, b]| a <= b)
            }),
            dialectal("<>", "x1 x2 -- flag", "They differ", |f, d| signed(f, d, |[a, b]| a != b)),
            dialectal("=", "x1 x2 -- flag", "They are equal", |f, d| signed(f, d, |[a, b]| a == b)),
            dialectal(">", "n1 n2 -- flag", "n1 is greater", |f, d| signed(f, d, |[a, b]| a > b)),
            dialectal(">=", "n1 n2 -- flag", "n1 is no less", |f, d| signed(f, d, |[a, b]| a >= b)),
            dialectal("between", "n min max -- flag", "min <= n <= max", |f, d| {
                signed(f, d, |[n, min, max]| min <= n && n <= max)
            }),
            dialectal(
                "within",
                "n min max -- flag",
                "min <= n < max, on the circle of numbers",
                |f, d| {
                    signed(f, d, |[n, min, max]| {
                        d.unsigned(n.wrapping_sub(min)) < d.unsigned(max.wrapping_sub(min))
                    })
                },
            ),
            dialectal("0<", "n -- flag", "It is negative", |f, d| signed(f, d, |[a]| a < 0)),
            dialectal("0<=", "n -- flag", "It is not positive", |f, d| signed(f, d, |[a]| a <= 0)),
            dialectal("0<>", "x -- flag", "It is not zero", |f, d| signed(f, d, |[a]| a != 0)),
            dialectal("0=", "x -- flag", "It is zero", |f, d| signed(f, d, |[a]| a == 0)),
            dialectal("0>", "n -- flag", "It is positive", |f, d| signed(f, d, |[a]| a > 0)),
            dialectal("0>=", "n -- flag", "It is not negative", |f, d| signed(f, d, |[a]| a >= 0)),
            dialectal("u<", "u1 u2 -- flag", "Unsigned <", |f, d| unsigned(f, d, u64::lt)),
            dialectal("u<=", "u1 u2 -- flag", "Unsigned <=", |f, d| unsigned(f, d, u64::le)),
            dialectal("u>", "u1 u2 -- flag", "Unsigned >", |f, d| unsigned(f, d, u64::gt)),
            dialectal("u>=", "u1 u2 -- flag", "Unsigned >=", |f, d| unsigned(f, d, u64::ge)),
        ]
    };
    Group { name: "comparison", title: "Compare numbers", words }
}
