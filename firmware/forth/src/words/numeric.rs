//! Numeric input and output (clause 7.3.5).

use alloc::string::String;

use crate::{
    Cell, Dialect, Forth, Group, Host, Result, SystemVariable, Width, dialectal, immediate, number,
    throw, word,
};

fn set_base<H: Host>(f: &mut Forth<H>, base: Cell) -> Result {
    f.set(SystemVariable::Base, base);
    Ok(())
}

/// `d#` and its kin.
fn number_in<H: Host>(f: &mut Forth<H>, base: u32) -> Result {
    let text = f.parse_name()?;
    match number::parse(&text, base)? {
        Some(number) => f.interpret_number(number),
        None => throw!(BAD_NUMBER, "{text:.64} is not a number in base {base}"),
    }
}

fn digit_value(character: Cell, base: u32) -> Option<u32> {
    char::from(u8::try_from(character).ok()?).to_digit(36).filter(|&digit| digit < base)
}

fn to_number<H: Host>(f: &mut Forth<H>, dialect: Dialect) -> Result {
    let (mut text, base) = (f.stack.pop_span()?, f.base()?);
    let mut value = dialect.pop_double(&mut f.stack)?;
    while text.len > 0
        && let Some(digit) = digit_value(f.memory.load(text.addr, Width::Byte)? as Cell, base)
    {
        value = value.wrapping_mul(base.into()).wrapping_add(digit.into());
        text = text.split(1).1;
    }
    dialect.push_double(&mut f.stack, value)?;
    f.stack.push_span(text)
}

pub(super) fn input<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("base", "-- addr", "Variable: the number base", |f| {
                f.stack.push(f.system.address(SystemVariable::Base))
            }),
            word("decimal", "--", "Use base ten", |f| set_base(f, 10)),
            word("hex", "--", "Use base sixteen", |f| set_base(f, 16)),
            word("octal", "--", "Use base eight", |f| set_base(f, 8)),
            immediate("d#", "\"number\" -- n", "Read a decimal number", |f| number_in(f, 10)),
            immediate("h#", "\"number\" -- n", "Read a hexadecimal number", |f| number_in(f, 16)),
            immediate("o#", "\"number\" -- n", "Read an octal number", |f| number_in(f, 8)),
            immediate("b#", "\"number\" -- n", "Read a binary number", |f| number_in(f, 2)),
            word("$number", "addr len -- true | n false", "Convert a string to a number", |f| {
                match number::parse_plain(&f.pop_text()?, f.base()?) {
                    Some(value) => f.stack.push_all(&[value, 0]),
                    None => f.stack.push(true),
                }
            }),
            dialectal(
                ">number",
                "ud1 addr1 len1 -- ud2 addr2 len2",
                "Add a string's digits to ud1",
                to_number,
            ),
            word(
                "digit",
                "char base -- digit true | char false",
                "Convert a character to a digit",
                |f| {
                    f.stack.top(2)?;
                    let (base, character) = (f.stack.pop_number()?, f.stack.pop_number()?);
                    match digit_value(character, base.clamp(0, 36) as u32) {
                        Some(digit) => f.stack.push_all(&[digit.into(), -1]),
                        None => f.stack.push_all(&[character, 0]),
                    }
                },
            ),
        ]
    };
    Group { name: "numbers", title: "The number base, and reading numbers", words }
}

fn pop_signed<H: Host>(f: &mut Forth<H>, dialect: Dialect) -> Result<String> {
    Ok(number::signed(dialect.signed(f.stack.pop()?).into(), f.base()?))
}

fn pop_unsigned<H: Host>(f: &mut Forth<H>, dialect: Dialect) -> Result<String> {
    Ok(number::unsigned(dialect.unsigned(f.stack.pop()?).into(), f.base()?))
}

fn pop_double<H: Host>(f: &mut Forth<H>, dialect: Dialect) -> Result<String> {
    Ok(number::signed(dialect.pop_double(&mut f.stack)?, f.base()?))
}

/// Pops a number and writes it out.
type Convert<H> = fn(&mut Forth<H>, Dialect) -> Result<String>;

fn show<H: Host>(f: &mut Forth<H>, dialect: Dialect, convert: Convert<H>) -> Result {
    let text = convert(f, dialect)? + " ";
    f.emit(text.as_bytes())
}

fn show_right<H: Host>(f: &mut Forth<H>, dialect: Dialect, convert: Convert<H>) -> Result {
    let width = dialect.signed(f.stack.pop()?);
    let text = convert(f, dialect)?;
    f.spaces(width.saturating_sub(text.len() as Cell))?;
    f.emit(text.as_bytes())
}

fn show_in<H: Host>(f: &mut Forth<H>, base: u32) -> Result {
    let text = number::signed(f.stack.pop_number()?.into(), base) + " ";
    f.emit(text.as_bytes())
}

impl<H: Host> Forth<H> {
    /// The data stack as `.s` shows it: bottom first, with a space after each item.
    pub fn stack_text(&self, dialect: Dialect) -> Result<String> {
        let base = self.base()?;
        let show = |&item: &Cell| number::signed(dialect.signed(item).into(), base) + " ";
        Ok(self.stack.items().iter().map(show).collect())
    }
}

pub(super) fn output<H: Host>() -> Group<H> {
    let words = const {
        &[
            dialectal(".", "n --", "Show a number and a space", |f, d| show(f, d, pop_signed)),
            dialectal("s.", "n --", "Show a signed number", |f, d| show(f, d, pop_signed)),
            dialectal("u.", "u --", "Show an unsigned number", |f, d| show(f, d, pop_unsigned)),
            dialectal("d.", "d --", "Show a double number", |f, d| show(f, d, pop_double)),
            dialectal(".r", "n width --", "Show a number, set right", |f, d| {
                show_right(f, d, pop_signed)
            }),
            dialectal("u.r", "u width --", "Show an unsigned number, set right", |f, d| {
                show_right(f, d, pop_unsigned)
            }),
            dialectal("d.r", "d width --", "Show a double number, set right", |f, d| {
                show_right(f, d, pop_double)
            }),
            word(".d", "n --", "Show a number in decimal", |f| show_in(f, 10)),
            word(".h", "n --", "Show a number in hexadecimal", |f| show_in(f, 16)),
            dialectal(".s", "--", "Show the stack, top last", |f, d| f.print(&f.stack_text(d)?)),
            dialectal("?", "addr --", "Show the cell at addr", |f, d| {
                let addr = f.stack.pop_addr()?;
                f.stack.push(f.fetch_cell(d, addr)?)?;
                show(f, d, pop_signed)
            }),
        ]
    };
    Group { name: "printing", title: "Show numbers", words }
}

fn hold<H: Host>(f: &mut Forth<H>, bytes: &[u8]) -> Result {
    bytes.iter().rev().try_for_each(|&byte| f.buffers.picture.hold(&*f.memory, byte))
}

/// The digits that `#` and its kin take from `value`, and what is left of it.
fn digits(value: u128, base: u32, all: bool) -> (String, u128) {
    let (taken, left) =
        if all { (value, 0) } else { (value % u128::from(base), value / u128::from(base)) };
    (number::unsigned(taken, base), left)
}

/// `#` and `#s`, whose letters ANS Forth wants in upper case.
fn hold_double<H: Host>(f: &mut Forth<H>, dialect: Dialect, all: bool) -> Result {
    let (text, left) = digits(dialect.pop_unsigned_double(&mut f.stack)?, f.base()?, all);
    hold(f, text.to_ascii_uppercase().as_bytes())?;
    dialect.push_double(&mut f.stack, left as i128)
}

/// `u#` and `u#s`, whose letters are lower case, as unit addresses are.
fn hold_single<H: Host>(f: &mut Forth<H>, dialect: Dialect, all: bool) -> Result {
    let (text, left) = digits(dialect.unsigned(f.stack.pop()?).into(), f.base()?, all);
    hold(f, text.as_bytes())?;
    f.stack.push(left as Cell)
}

fn finish<H: Host, const DROPPED: usize>(f: &mut Forth<H>) -> Result {
    f.stack.take::<DROPPED>()?;
    f.stack.push_span(f.buffers.picture.text())
}

fn to_string<H: Host>(f: &mut Forth<H>, dialect: Dialect, convert: Convert<H>) -> Result {
    let text = convert(f, dialect)?;
    f.push_bytes(text.as_bytes())
}

pub(super) fn pictured<H: Host>() -> Group<H> {
    let words = const {
        &[
            dialectal("(.)", "n -- addr len", "A number as a string", |f, d| {
                to_string(f, d, pop_signed)
            }),
            dialectal("(u.)", "u -- addr len", "An unsigned number as a string", |f, d| {
                to_string(f, d, pop_unsigned)
            }),
            word("<#", "--", "Start a picture, which grows leftward", |f| {
                f.buffers.picture.clear();
                Ok(())
            }),
            dialectal("#", "ud1 -- ud2", "Add a digit", |f, d| hold_double(f, d, false)),
            dialectal("#s", "ud -- 0 0", "Add all digits", |f, d| hold_double(f, d, true)),
            word("#>", "ud -- addr len", "End the picture", finish::<H, 2>),
            dialectal("u#", "u1 -- u2", "Add a digit of a cell", |f, d| hold_single(f, d, false)),
            dialectal("u#s", "u -- 0", "Add all digits of a cell", |f, d| hold_single(f, d, true)),
            word("u#>", "u -- addr len", "End the picture of a cell", finish::<H, 1>),
            word("hold", "char --", "Add a character", |f| {
                f.stack.pop().and_then(|byte| hold(f, &[byte as u8]))
            }),
            word("holds", "addr len --", "Add a string", |f| {
                let text = f.stack.pop_span()?;
                hold(f, &f.bytes(text)?)
            }),
            dialectal("sign", "n --", "Add a minus sign if n is negative", |f, d| {
                if d.signed(f.stack.pop()?) < 0 { hold(f, b"-") } else { Ok(()) }
            }),
        ]
    };
    Group { name: "pictured", title: "Build the text of a number", words }
}
