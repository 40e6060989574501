//! What an instruction does, in the few forms that the emitter knows, and what that touches.

use okvm_x86_asm::{Alu, Shift, Size};

/// One of the client's registers: a general-purpose register, LR, CTR, or half of a VSX register.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Guest(pub u8);

impl Guest {
    pub const LR: Self = Self(32);
    pub const CTR: Self = Self(33);
    /// How many can live in the host's registers: all but the halves.
    pub const COUNT: usize = 34;

    /// The high and the low half of a VSX register.
    pub fn halves(vsr: u8) -> [Self; 2] {
        [0, 1].map(|half| Self(Self::COUNT as u8 + 2 * vsr + half))
    }

    /// Its bit in a set of registers, which never has a half.
    pub fn bit(self) -> u64 {
        1 << self.0
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Reg(Guest),
    Const(i64),
}

/// A set of flags: one bit for each field of CR, and one for the carries.
pub type Flags = u16;
pub const ALL_FIELDS: Flags = 0xff;
pub const CARRY: Flags = 0x100;
pub const ALL_FLAGS: Flags = ALL_FIELDS | CARRY;

/// A bit of CR, by its number in the ISA.
#[derive(Clone, Copy)]
pub struct CrBit(pub u8);

impl CrBit {
    pub const LT: u8 = 8;
    pub const GT: u8 = 4;
    pub const EQ: u8 = 2;

    pub fn field(self) -> u8 {
        self.0 / 4
    }

    /// Its value within its field.
    pub fn mask(self) -> u8 {
        8 >> (self.0 % 4)
    }
}

/// A comparison, which stands for the field of CR that it sets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Comparison {
    pub field: u8,
    pub is_wide: bool,
    pub is_signed: bool,
    pub a: Guest,
    /// A register's number, or the instruction's 16 bits.
    pub b: u16,
    pub is_immediate: bool,
}

impl Comparison {
    pub fn second(self) -> Source {
        match (self.is_immediate, self.is_signed) {
            (false, _) => Source::Reg(Guest(self.b as u8)),
            (true, true) => Source::Const((self.b as i16).into()),
            (true, false) => Source::Const(self.b.into()),
        }
    }

    /// The registers that it compares.
    pub fn operands(self) -> u64 {
        self.a.bit() | if self.is_immediate { 0 } else { 1 << self.b }
    }

    /// As a number other than zero, for generated code to hand back.
    pub fn pack(self) -> u32 {
        let kind = u8::from(self.is_wide) | u8::from(self.is_signed) << 1;
        let kind = 0x80 | self.field << 3 | u8::from(self.is_immediate) << 2 | kind;
        u32::from(self.b) << 16 | u32::from(self.a.0) << 8 | u32::from(kind)
    }

    pub fn unpack(packed: u32) -> Option<Self> {
        (packed != 0).then_some(Self {
            field: packed as u8 >> 3 & 7,
            is_wide: packed & 1 != 0,
            is_signed: packed & 2 != 0,
            is_immediate: packed & 4 != 0,
            a: Guest((packed >> 8) as u8),
            b: (packed >> 16) as u16,
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CarryIn {
    Zero,
    One,
    Carry,
}

/// A carry in of one comes only with a complement, as a subtraction.
#[derive(Clone, Copy)]
pub struct Addition {
    pub a: Guest,
    pub complements_a: bool,
    pub b: Source,
    pub carry_in: CarryIn,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Count {
    LeadingZeros,
    TrailingZeros,
    Ones,
}

/// What a register gets. A size is that of the operands.
#[derive(Clone, Copy)]
pub enum Value {
    Copy(Source),
    Alu(Alu, Guest, Source),
    /// The operation, on the first register and the complement of the second.
    WithComplement(Alu, Guest, Guest),
    /// The complement of the operation's result.
    Complemented(Alu, Guest, Guest),
    Negated(Guest),
    /// A sum that sets the carries.
    Carrying(Addition),
    Product(Size, Guest, Source),
    ProductPlus(Guest, Guest, Guest),
    HighProduct {
        size: Size,
        is_signed: bool,
        a: Guest,
        b: Guest,
    },
    Quotient {
        size: Size,
        is_signed: bool,
        is_remainder: bool,
        a: Guest,
        b: Guest,
    },
    /// The low bytes with their sign extended, and then shifted left.
    Extended(Size, Guest, u8),
    Counted(Count, Size, Guest),
    /// With `inserts`, the destination keeps the bits that are not in the mask.
    Rotated {
        size: Size,
        a: Guest,
        count: Source,
        mask: u64,
        inserts: bool,
    },
    Shifted(Shift, Size, Guest, Guest),
    /// A right shift that keeps the sign, and sets the carries.
    ShiftedAlgebraic(Size, Guest, Source),
    /// The first if the bit is set, or else the second.
    Selected(CrBit, Source, Guest),
    /// The fields of CR that an FXM operand selects.
    Fields(u8),
    /// -1, 1 or 0, by the LT and GT of a field.
    Sign(u8),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Load,
    Store,
}

/// An effective address.
#[derive(Clone, Copy)]
pub struct Address {
    pub base: Option<Guest>,
    pub offset: Source,
}

/// A load or store of one general-purpose register.
#[derive(Clone, Copy)]
pub struct Access {
    pub direction: Direction,
    pub data: Guest,
    pub address: Address,
    pub size: Size,
    pub is_big_endian: bool,
    pub is_signed: bool,
    /// Whether the base gets the address.
    pub updates: bool,
}

/// What happens to a VSX register.
#[derive(Clone, Copy)]
pub enum Transfer {
    /// Its halves get two values, both at once.
    Set([Guest; 2], [Source; 2]),
    /// A general-purpose register gets the low bytes of a half.
    Get(Size, Guest, Guest),
    /// An access of the high half. A load clears the other.
    Scalar(Direction, [Guest; 2], Address),
    /// An access of both halves, in this order.
    Pair(Direction, [Guest; 2], Address),
}

/// When a branch is taken.
#[derive(Clone, Copy)]
pub enum Test {
    Always,
    Bit {
        bit: CrBit,
        is_set: bool,
    },
    /// After CTR has been decremented.
    Count {
        is_zero: bool,
    },
}

#[derive(Clone, Copy)]
pub enum Destination {
    Address(u64),
    Reg(Guest),
}

#[derive(Clone, Copy)]
pub struct Branch {
    pub test: Test,
    pub to: Destination,
    /// Only a branch that is always taken links.
    pub links: bool,
}

#[derive(Clone, Copy)]
pub enum Step {
    Nothing,
    /// With `records`, CR0 tells how the result compares with zero.
    Compute {
        to: Guest,
        value: Value,
        records: bool,
    },
    Compare(Comparison),
    Access(Access),
    /// `lmw` or `stmw`, from this register on.
    Multiple(Direction, Guest, Address),
    /// The first bit gets a function of the others, given as its truth table: bit 2a + b.
    CrLogic(u8, [CrBit; 3]),
    MoveField {
        to: u8,
        from: u8,
    },
    /// The fields that an FXM operand selects get their bits of a register.
    SetFields(u8, Guest),
    /// It needs a bit of the MSR.
    Vector {
        facility: u32,
        transfer: Transfer,
    },
    Icbi(Address),
    Branch(Branch),
    /// The interpreter runs it. Unless it `returns`, the next word need not be an instruction.
    Interpret {
        returns: bool,
    },
}

impl Step {
    /// The general-purpose registers that it changes.
    pub fn writes(&self) -> u64 {
        match *self {
            Self::Compute { to, .. } | Self::Vector { transfer: Transfer::Get(_, to, _), .. } => {
                to.bit()
            }
            Self::Access(Access { direction, data, address, updates, .. }) => {
                let base = address.base.filter(|_| updates).map_or(0, Guest::bit);
                base | if direction == Direction::Load { data.bit() } else { 0 }
            }
            Self::Multiple(Direction::Load, first, _) => (u32::MAX << first.0).into(),
            _ => 0,
        }
    }

    /// Whether its generated code writes memory.
    pub fn stores(&self) -> bool {
        use Direction::Store;
        use Transfer::{Pair, Scalar};
        matches!(
            self,
            Self::Access(Access { direction: Store, .. })
                | Self::Multiple(Store, ..)
                | Self::Vector { transfer: Scalar(Store, ..) | Pair(Store, ..), .. }
        )
    }

    /// The flags that it sets anew.
    pub fn defines(&self) -> Flags {
        match *self {
            Self::Compute { value, records, .. } => {
                let carries = matches!(value, Value::Carrying(_) | Value::ShiftedAlgebraic(..));
                Flags::from(records) | if carries { CARRY } else { 0 }
            }
            Self::Compare(comparison) => 1 << comparison.field,
            _ => 0,
        }
    }

    /// Whether it reads or writes the stored fields of CR.
    pub fn needs_stored_fields(&self) -> bool {
        matches!(
            self,
            Self::CrLogic(..)
                | Self::MoveField { .. }
                | Self::SetFields(..)
                | Self::Compute { value: Value::Fields(_) | Value::Sign(_), .. }
        )
    }

    /// The flags that it needs. One that may be left to the interpreter needs them all.
    pub fn uses(&self) -> Flags {
        match *self {
            _ if self.needs_stored_fields() => ALL_FIELDS,
            Self::Compute { value, .. } => match value {
                Value::Carrying(Addition { carry_in: CarryIn::Carry, .. }) => CARRY,
                Value::Selected(bit, ..) => 1 << bit.field(),
                Value::Quotient { .. }
                | Value::Counted(Count::Ones, ..)
                | Value::ShiftedAlgebraic(Size::Qword, _, Source::Reg(_)) => ALL_FLAGS,
                _ => 0,
            },
            Self::Branch(Branch { test: Test::Bit { bit, .. }, .. }) => 1 << bit.field(),
            Self::Nothing | Self::Compare(_) | Self::Branch(_) => 0,
            _ => ALL_FLAGS,
        }
    }

    /// Whether generated code can go straight on from it to the next instruction.
    pub fn falls_through(&self) -> bool {
        !matches!(self, Self::Interpret { .. } | Self::Branch(Branch { test: Test::Always, .. }))
    }
}

impl Direction {
    /// Its bit in a guard's passes.
    pub fn pass(self) -> u8 {
        match self {
            Self::Load => crate::Access::Load as u8,
            Self::Store => crate::Access::Store as u8,
        }
    }
}
