//! The numbers of Apple's functions for locals.

use super::Fcode;

/// How many locals the numbers allow a definition.
pub const MAX_LOCALS: u8 = 8;

const DECLARE: u16 = 0x407;
const FETCH: u16 = 0x410;
const STORE: u16 = 0x418;
const END: u16 = 0x420;

/// What one of the functions does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LocalUse {
    /// Gives the definition locals, of which the first so many come from the stack.
    Declare(u8),
    /// Pushes a local.
    Fetch(u8),
    /// Pops into a local.
    Store(u8),
}

impl LocalUse {
    /// The function's number; none for too many locals.
    pub fn fcode(self) -> Option<Fcode> {
        let (first, index) = match self {
            Self::Declare(taken) => (DECLARE, taken),
            Self::Fetch(index) => (FETCH, index),
            Self::Store(index) => (STORE, index),
        };
        Some(Fcode(first + u16::from(index))).filter(|fcode| fcode.local_use() == Some(self))
    }
}

impl Fcode {
    /// What the function does with locals, if it is one of those.
    pub fn local_use(self) -> Option<LocalUse> {
        Some(match self.0 {
            DECLARE..FETCH => LocalUse::Declare((self.0 - DECLARE) as u8),
            FETCH..STORE => LocalUse::Fetch((self.0 - FETCH) as u8),
            STORE..END => LocalUse::Store((self.0 - STORE) as u8),
            _ => return None,
        })
    }
}
