//! FCode numbers, their names, and what follows each in a program (5.2.2, 5.3.1).

mod locals;
mod table;

use alloc::vec::Vec;
use core::fmt;

pub use locals::{LocalUse, MAX_LOCALS};
pub use table::TOKENS;

/// An FCode number that a program can hold: 0, or 0x10 to 0xfff (5.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fcode(u16);

/// The functions that give a program its shape.
impl Fcode {
    /// `end0`
    pub const END0: Self = Self(0x00);
    /// `b(lit)`
    pub const LIT: Self = Self(0x10);
    /// `b(')`
    pub const TICK: Self = Self(0x11);
    /// `b(")`
    pub const STRING: Self = Self(0x12);
    /// `bbranch`
    pub const BRANCH: Self = Self(0x13);
    /// `b?branch`
    pub const BRANCH_IF_ZERO: Self = Self(0x14);
    /// `b(loop)`
    pub const LOOP: Self = Self(0x15);
    /// `b(+loop)`
    pub const PLUS_LOOP: Self = Self(0x16);
    /// `b(do)`
    pub const DO: Self = Self(0x17);
    /// `b(?do)`
    pub const QUERY_DO: Self = Self(0x18);
    /// `b(leave)`
    pub const LEAVE: Self = Self(0x1b);
    /// `b(of)`
    pub const OF: Self = Self(0x1c);
    /// `exit`
    pub const EXIT: Self = Self(0x33);
    /// `b(<mark)`
    pub const MARK: Self = Self(0xb1);
    /// `b(>resolve)`
    pub const RESOLVE: Self = Self(0xb2);
    /// `new-token`
    pub const NEW_TOKEN: Self = Self(0xb5);
    /// `named-token`
    pub const NAMED_TOKEN: Self = Self(0xb6);
    /// `b(:)`
    pub const COLON: Self = Self(0xb7);
    /// `b(value)`
    pub const VALUE: Self = Self(0xb8);
    /// `b(variable)`
    pub const VARIABLE: Self = Self(0xb9);
    /// `b(constant)`
    pub const CONSTANT: Self = Self(0xba);
    /// `b(create)`
    pub const CREATE: Self = Self(0xbb);
    /// `b(defer)`
    pub const DEFER: Self = Self(0xbc);
    /// `b(buffer:)`
    pub const BUFFER: Self = Self(0xbd);
    /// `b(field)`
    pub const FIELD: Self = Self(0xbe);
    /// `instance`
    pub const INSTANCE: Self = Self(0xc0);
    /// `b(;)`
    pub const SEMICOLON: Self = Self(0xc2);
    /// `b(to)`
    pub const TO: Self = Self(0xc3);
    /// `b(case)`
    pub const CASE: Self = Self(0xc4);
    /// `b(endcase)`
    pub const ENDCASE: Self = Self(0xc5);
    /// `b(endof)`
    pub const ENDOF: Self = Self(0xc6);
    /// `external-token`
    pub const EXTERNAL_TOKEN: Self = Self(0xca);
    /// `offset16`
    pub const OFFSET16: Self = Self(0xcc);
    /// `start0`
    pub const START0: Self = Self(0xf0);
    /// `start1`
    pub const START1: Self = Self(0xf1);
    /// `start2`
    pub const START2: Self = Self(0xf2);
    /// `start4`
    pub const START4: Self = Self(0xf3);
    /// `version1`
    pub const VERSION1: Self = Self(0xfd);
    /// `end1`
    pub const END1: Self = Self(0xff);
    /// The first number that a program may define (5.3.1.2).
    pub const FIRST_PROGRAM_DEFINED: Self = Self(0x800);
}

impl Fcode {
    /// `None` for a number that has no encoding.
    pub const fn new(number: u16) -> Option<Self> {
        match number {
            0 | 0x10..=0xfff => Some(Self(number)),
            _ => None,
        }
    }

    /// The number itself.
    pub const fn get(self) -> u16 {
        self.0
    }

    /// Reads an `FCode#` (5.2.2.1), asking `next` for one byte or two.
    pub fn read<E>(mut next: impl FnMut() -> Result<u8, E>) -> Result<Self, E> {
        Ok(Self(match next()? {
            high @ 0x01..=0x0f => u16::from_be_bytes([high, next()?]),
            byte => byte.into(),
        }))
    }

    /// Appends the `FCode#` (5.2.2.1).
    pub fn write(self, out: &mut Vec<u8>) {
        let [high, low] = self.0.to_be_bytes();
        if high != 0 {
            out.push(high);
        }
        out.push(low);
    }

    /// The function that the number is assigned to, if there is one.
    pub fn token(self) -> Option<&'static Token> {
        TOKENS.binary_search_by_key(&self, |token| token.number).ok().map(|index| &TOKENS[index])
    }

    /// Whether the number lies in the range that programs assign for themselves.
    pub const fn is_program_defined(self) -> bool {
        self.0 >= Self::FIRST_PROGRAM_DEFINED.0
    }

    /// Whether this function is a `value` or a `defer`, which `b(to)` can set. `my-space` is one
    /// in vendors' firmware, `spin` in Apple's, and the rest in the standard.
    pub fn is_settable(self) -> bool {
        matches!(
            self.0,
            0x103 | 0x150..=0x166 | 0x168 | 0x169 | 0x16c | 0x16d | 0x16f | 0x203 | 0x403
        )
    }

    /// What the function reads from the program after its own number.
    pub const fn operands(self) -> Operands {
        match self {
            Self::LIT => Operands::Num32,
            Self::STRING => Operands::String,
            Self::TICK | Self::TO | Self::NEW_TOKEN => Operands::Fcode,
            Self::NAMED_TOKEN | Self::EXTERNAL_TOKEN => Operands::StringAndFcode,
            Self::BRANCH | Self::BRANCH_IF_ZERO | Self::OF | Self::ENDOF => Operands::Offset,
            Self::DO | Self::QUERY_DO | Self::LOOP | Self::PLUS_LOOP => Operands::Offset,
            Self::START0 | Self::START1 | Self::START2 | Self::START4 | Self::VERSION1 => {
                Operands::Header
            }
            _ => Operands::None,
        }
    }
}

impl fmt::Display for Fcode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

/// The in-line data that follows an FCode number (5.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operands {
    /// Nothing.
    None,
    /// An `FCode#`.
    Fcode,
    /// An `FCode-offset` of one byte or two.
    Offset,
    /// An `FCode-num32`.
    Num32,
    /// An `FCode-string`.
    String,
    /// An `FCode-string`, then an `FCode#`.
    StringAndFcode,
    /// The seven bytes of an `FCode-header`.
    Header,
}

/// Who assigned an FCode number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// IEEE 1275-1994.
    Standard,
    /// Firmware older than the standard (H.2).
    Obsolete,
    /// The 64-bit extension, P1275.6.
    SixtyFourBit,
    /// A recommended practice of the working group.
    Practice,
    /// Sun, FirmWorks or Apple.
    Vendor,
}

/// A system-defined FCode function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    /// Its number.
    pub number: Fcode,
    /// Its name in Forth, in lower case.
    pub name: &'static str,
    /// Who assigned the number.
    pub class: Class,
}

impl Token {
    /// Finds a function by its name, in either case. This scans the table: to bind every token,
    /// walk [`TOKENS`] instead.
    pub fn named(name: &str) -> Option<&'static Self> {
        TOKENS.iter().find(|token| token.name.eq_ignore_ascii_case(name))
    }
}
