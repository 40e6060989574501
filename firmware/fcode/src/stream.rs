//! Splits an FCode program into functions and their in-line data, without running it (5.2.2).

use crate::header::{Header, Start};
use crate::{Fcode, Operands};

/// The in-line data of one function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Data<'a> {
    /// Nothing follows.
    None,
    /// An `FCode#`.
    Fcode(Fcode),
    /// An `FCode-offset`, counted from its own first byte.
    Offset(i16),
    /// An `FCode-num32`.
    Num32(u32),
    /// An `FCode-string`.
    String(&'a [u8]),
    /// The name and number of a new function.
    Named(&'a [u8], Fcode),
    /// The header after a start code.
    Header(&'a [u8]),
}

/// One function with its in-line data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instruction<'a> {
    /// The position of its first byte.
    pub at: usize,
    /// The position after its last byte.
    pub end: usize,
    /// The function.
    pub fcode: Fcode,
    /// What follows the function's number.
    pub data: Data<'a>,
}

impl Instruction<'_> {
    /// The position that a branch leads to.
    pub fn target(&self) -> Option<usize> {
        match self.data {
            // Every branch has a one-byte number.
            Data::Offset(offset) => (self.at + 1).checked_add_signed(offset.into()),
            _ => None,
        }
    }
}

/// The instructions of a program, in the order they are stored. It reads past `end0`, and ends
/// with the bytes or before an instruction that they cut short.
#[derive(Clone, Debug)]
pub struct Instructions<'a> {
    bytes: &'a [u8],
    at: usize,
    offset_size: usize,
}

struct CutShort;

impl<'a> Instructions<'a> {
    /// Reads `program` from the end of its header. Positions count from the start code.
    pub fn new(program: &'a [u8], start: Start) -> Self {
        Self { bytes: program, at: Header::SIZE, offset_size: start.offset_size() }
    }

    fn take(&mut self, count: usize) -> Result<&'a [u8], CutShort> {
        let bytes = self.bytes.get(self.at..self.at + count).ok_or(CutShort)?;
        self.at += count;
        Ok(bytes)
    }

    fn number(&mut self, size: usize) -> Result<u32, CutShort> {
        Ok(self.take(size)?.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
    }

    fn fcode(&mut self) -> Result<Fcode, CutShort> {
        Fcode::read(|| Ok(self.take(1)?[0]))
    }

    fn string(&mut self) -> Result<&'a [u8], CutShort> {
        let length = self.take(1)?[0];
        self.take(length.into())
    }

    fn instruction(&mut self) -> Result<Instruction<'a>, CutShort> {
        let at = self.at;
        let fcode = self.fcode()?;
        let data = match fcode.operands() {
            Operands::None => Data::None,
            Operands::Fcode => Data::Fcode(self.fcode()?),
            Operands::Offset if self.offset_size == 1 => {
                Data::Offset((self.number(1)? as i8).into())
            }
            Operands::Offset => Data::Offset(self.number(2)? as i16),
            Operands::Num32 => Data::Num32(self.number(4)?),
            Operands::String => Data::String(self.string()?),
            Operands::StringAndFcode => Data::Named(self.string()?, self.fcode()?),
            Operands::Header => Data::Header(self.take(Header::SIZE - 1)?),
        };
        if fcode == Fcode::OFFSET16 {
            self.offset_size = 2;
        }
        Ok(Instruction { at, end: self.at, fcode, data })
    }
}

impl<'a> Iterator for Instructions<'a> {
    type Item = Instruction<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        let instruction = self.instruction().ok();
        if instruction.is_none() {
            self.bytes = &[];
        }
        instruction
    }
}
