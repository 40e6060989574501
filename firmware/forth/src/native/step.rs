//! The steps that a definition is lowered to, and what generated code can ask of the engine.

use alloc::{rc::Rc, vec::Vec};

use okvm_x86_asm::Condition;

use crate::{Cell, Definition, Dialect, Width};

/// An index into the table of [`Frame`]s.
pub(super) type FrameId = u32;
/// A place in a list of steps.
pub(super) type Label = u32;

/// An operation of a definition.
#[derive(Clone)]
pub(super) struct Frame {
    pub(super) definition: Rc<Definition>,
    pub(super) index: u32,
    /// The call that the definition was inlined at.
    pub(super) caller: Option<FrameId>,
}

/// One access to the window.
#[derive(Clone, Copy)]
pub(super) struct Access {
    /// None for a cell of the dialect.
    pub(super) width: Option<Width>,
    pub(super) dialect: Dialect,
}

impl Access {
    pub(super) fn width(self) -> Width {
        self.width.unwrap_or(self.dialect.cell())
    }
}

/// Work that generated code leaves to the engine.
#[derive(Clone, Copy)]
pub(super) enum Task {
    /// Do the frame's operation.
    Operation,
    /// Interpret the rest of the frame's definition.
    Resume,
    /// Let the host attend to its timer.
    Poll,
    /// Make an access that faulted, or that the dialect has a special rule for.
    Load(Access),
    Store(Access),
}

/// A place where generated code calls the engine.
#[derive(Clone, Copy)]
pub(super) struct Service {
    pub(super) task: Task,
    pub(super) frame: FrameId,
    /// How many cells each stack's top is above its pointer.
    pub(super) ahead: [i32; 2],
    /// How many cells the definition has on the return stack.
    pub(super) return_depth: i32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftSigned,
}

impl Arithmetic {
    pub(super) fn of(self, a: Cell, b: Cell) -> Cell {
        let count = (b as u64).min(64) as u32;
        match self {
            Self::Add => a.wrapping_add(b),
            Self::Subtract => a.wrapping_sub(b),
            Self::Multiply => a.wrapping_mul(b),
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::ShiftLeft => a.unbounded_shl(count),
            Self::ShiftRight => (a as u64).unbounded_shr(count) as Cell,
            Self::ShiftSigned => a.unbounded_shr(count),
        }
    }
}

/// What generated code does next. Each works on the tops of the stacks.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Push(Cell),
    /// Takes this many items, and gives these of them; 0 is the deepest.
    Shuffle(u8, &'static [u8]),
    Compute(Arithmetic),
    /// Extends the low half, with its sign or without.
    Narrow {
        signed: bool,
    },
    Compare(Condition),
    Load(Access, FrameId),
    Store(Access, FrameId),
    FetchLocal(u8),
    StoreLocal(u8),
    ToReturns,
    FromReturns,
    /// Copies an item of the return stack, which must hold `needed`.
    CopyReturn {
        index: u8,
        needed: u8,
    },
    /// Where jumps go. The interpreter can take over here if it has a frame.
    Label(Label, Option<FrameId>),
    Jump(Label),
    /// Jumps if the two items that it takes pass the test.
    Branch(Condition, Label),
    Poll(FrameId),
    /// Calls compiled code; with no offset, the definition itself.
    Call(Option<u32>, FrameId),
    /// Has the engine do an operation.
    Operation(FrameId),
    /// Has the interpreter finish the definition.
    Resume(FrameId),
    Return(FrameId),
}

impl Step {
    /// How many items it needs on the data stack and the return stack, and how each depth changes.
    /// The effect of a call is not known.
    pub(super) fn effect(self) -> [(i32, i32); 2] {
        const NONE: (i32, i32) = (0, 0);
        match self {
            Self::Push(_) | Self::FetchLocal(_) => [(0, 1), NONE],
            Self::StoreLocal(_) => [(1, -1), NONE],
            Self::Shuffle(taken, given) => {
                [(taken.into(), given.len() as i32 - i32::from(taken)), NONE]
            }
            Self::Compute(_) | Self::Compare(_) => [(2, -1), NONE],
            Self::Narrow { .. } | Self::Load(..) => [(1, 0), NONE],
            Self::Store(..) | Self::Branch(..) => [(2, -2), NONE],
            Self::ToReturns => [(1, -1), (0, 1)],
            Self::FromReturns => [(0, 1), (1, -1)],
            Self::CopyReturn { needed, .. } => [(0, 1), (needed.into(), 0)],
            _ => [NONE, NONE],
        }
    }
}

/// Appends a step, and joins it with those before where one can do for several.
pub(super) fn append(steps: &mut Vec<Step>, step: Step) {
    use Step::{Branch, Compare, Compute, Narrow, Push};
    let negates = |test: Condition| {
        if test == Condition::EQUAL {
            Some(1)
        } else {
            (test == Condition::EQUAL.not()).then_some(0)
        }
    };
    let (dropped, joined) = match (steps.as_slice(), step) {
        (&[.., Push(a), Push(b)], Compute(arithmetic)) => (2, Push(arithmetic.of(a, b))),
        (&[.., Push(a)], Narrow { signed }) => {
            (1, Push(if signed { (a as i32).into() } else { (a as u32).into() }))
        }
        (&[.., Compare(test)], Narrow { signed: true }) => (1, Compare(test)),
        (&[.., Compare(test), Push(0)], Compare(then) | Branch(then, _)) => {
            match (negates(then), step) {
                (Some(flip), Branch(_, label)) => (2, Branch(Condition(test.0 ^ flip), label)),
                (Some(flip), _) => (2, Compare(Condition(test.0 ^ flip))),
                (None, _) => (0, step),
            }
        }
        _ => (0, step),
    };
    steps.truncate(steps.len() - dropped);
    steps.push(joined);
}
