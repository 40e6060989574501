//! Control structures: pairs up branches and their targets, and computes offsets (5.2.2.2).

use alloc::{format, vec::Vec};

use super::diagnostic::{Place, Problem, Step};
use super::output::Output;
use super::{MAX_NESTING, Tokenizer};
use crate::Fcode;

/// An `FCode-offset` in the output that is still to be filled in.
#[derive(Clone, Copy)]
struct Hole {
    at: usize,
    size: usize,
}

enum Open {
    Colon,
    /// `if`, `else` or `while`, by name.
    Forward(&'static str, Hole),
    Begin(usize),
    Do(Hole),
    /// The hole of each `endof` so far.
    Case(Vec<Hole>),
    Of(Hole),
}

impl Open {
    /// The word that opened it, and the words that close it.
    fn words(&self) -> (&'static str, &'static str) {
        match self {
            Self::Colon => (":", "`;`"),
            Self::Forward("while", _) => ("while", "`repeat` or `then`"),
            Self::Forward(word, _) => (word, "`then`"),
            Self::Begin(_) => ("begin", "`until`, `again` or `repeat`"),
            Self::Do(_) => ("do", "`loop` or `+loop`"),
            Self::Case(_) => ("case", "`endcase`"),
            Self::Of(_) => ("of", "`endof`"),
        }
    }
}

fn unclosed((open, place): (Open, Place)) -> Problem {
    let (opener, closer) = open.words();
    Problem::at(&place, format!("this `{opener}` has no {closer}"))
}

pub(super) struct ControlStack {
    open: Vec<(Open, Place)>,
    offset_size: usize,
}

impl Default for ControlStack {
    fn default() -> Self {
        Self { open: Vec::new(), offset_size: 2 }
    }
}

impl ControlStack {
    pub fn set_offset_size(&mut self, bytes: usize) {
        self.offset_size = bytes;
    }

    pub fn open_colon(&mut self, place: &Place) -> Step {
        self.push(Open::Colon, place)
    }

    /// Ends the colon definition, with an error for each structure in it that is still open.
    pub fn close_colon(&mut self) -> Vec<Problem> {
        let colon = self.open.iter().rposition(|(open, _)| matches!(open, Open::Colon));
        self.open.drain(colon.unwrap_or(0)..).skip(1).map(unclosed).collect()
    }

    /// Empties the stack, with an error for each structure on it.
    pub fn abandon(&mut self) -> Vec<Problem> {
        self.open.drain(..).map(unclosed).collect()
    }

    fn push(&mut self, open: Open, place: &Place) -> Step {
        if self.open.len() >= MAX_NESTING {
            let message = format!("control structures nest more than {MAX_NESTING} deep");
            return Err(Problem::fatal(message));
        }
        self.open.push((open, place.clone()));
        Ok(())
    }
}

/// One control-flow word at work.
pub(super) struct Flow<'a> {
    stack: &'a mut ControlStack,
    output: &'a mut Output,
    word: &'a str,
    place: &'a Place,
}

impl Tokenizer<'_> {
    pub(super) fn flow(&mut self, run: fn(&mut Flow) -> Step) -> Step {
        let (word, place) = (&self.word, &self.place);
        run(&mut Flow { stack: &mut self.control, output: &mut self.output, word, place })
    }

    pub(super) fn offset8(&mut self) -> Step {
        if self.output.in_program() {
            return Err(
                "`offset8` is only for a header made with `emit-byte`; for 8-bit offsets, \
                        begin with `fcode-version1`"
                    .into(),
            );
        }
        self.control.set_offset_size(1);
        Ok(())
    }
}

impl Flow<'_> {
    fn here(&self) -> usize {
        self.output.bytes.len()
    }

    fn emit(&mut self, fcode: Fcode) {
        self.output.token(fcode, self.place);
    }

    fn branch(&mut self, fcode: Fcode) -> Hole {
        self.emit(fcode);
        let hole = Hole { at: self.here(), size: self.stack.offset_size };
        self.output.bytes.resize(hole.at + hole.size, 0);
        hole
    }

    fn fill(&mut self, hole: Hole, target: usize) -> Step {
        let offset = target as i64 - hole.at as i64;
        let bits = 8 * hole.size;
        if !(-(1 << (bits - 1))..1 << (bits - 1)).contains(&offset) {
            let cure = if hole.size == 1 { "use `offset16`" } else { "split the code up" };
            let distance = offset.abs();
            return Err(format!(
                "a branch of {distance} bytes is too far for an offset of {bits} bits; {cure}"
            )
            .into());
        }
        let bytes = &offset.to_be_bytes()[8 - hole.size..];
        self.output.bytes[hole.at..hole.at + hole.size].copy_from_slice(bytes);
        Ok(())
    }

    fn push(&mut self, open: Open) -> Step {
        self.stack.push(open, self.place)
    }

    /// Applies `pick` to the innermost structure, which the word `wanted` should have opened.
    fn top<T>(
        &mut self,
        wanted: &str,
        pick: impl FnOnce(&mut Open) -> Option<T>,
    ) -> Result<T, Problem> {
        let word = self.word;
        let Some((open, place)) = self.stack.open.last_mut() else {
            return Err(format!("`{word}` has no `{wanted}` before it").into());
        };
        pick(open).ok_or_else(|| match open.words() {
            (":", _) => format!("`{word}` has no `{wanted}` before it in this definition").into(),
            (opener, closer) => {
                let line = place.line;
                format!(
                    "`{word}` does not match the `{opener}` of line {line}, which needs {closer}"
                )
                .into()
            }
        })
    }

    fn pop<T>(
        &mut self,
        wanted: &str,
        pick: impl FnOnce(&mut Open) -> Option<T>,
    ) -> Result<T, Problem> {
        let picked = self.top(wanted, pick)?;
        self.stack.open.pop();
        Ok(picked)
    }

    fn pop_forward(&mut self, wanted: &str) -> Result<Hole, Problem> {
        self.pop(wanted, |open| if let Open::Forward(_, hole) = open { Some(*hole) } else { None })
    }

    fn resolve(&mut self, hole: Hole) -> Step {
        self.emit(Fcode::RESOLVE);
        self.fill(hole, self.here())
    }

    pub fn if_(&mut self) -> Step {
        let hole = self.branch(Fcode::BRANCH_IF_ZERO);
        self.push(Open::Forward("if", hole))
    }

    pub fn ahead(&mut self) -> Step {
        let hole = self.branch(Fcode::BRANCH);
        self.push(Open::Forward("ahead", hole))
    }

    pub fn else_(&mut self) -> Step {
        let condition = self.pop_forward("if")?;
        let hole = self.branch(Fcode::BRANCH);
        self.push(Open::Forward("else", hole))?;
        self.resolve(condition)
    }

    pub fn then(&mut self) -> Step {
        let hole = self.pop_forward("if")?;
        self.resolve(hole)
    }

    pub fn begin(&mut self) -> Step {
        self.emit(Fcode::MARK);
        self.push(Open::Begin(self.here()))
    }

    pub fn while_(&mut self) -> Step {
        self.top("begin", |open| matches!(open, Open::Begin(_)).then_some(()))?;
        let hole = self.branch(Fcode::BRANCH_IF_ZERO);
        self.push(Open::Forward("while", hole))?;
        let depth = self.stack.open.len();
        self.stack.open.swap(depth - 1, depth - 2);
        Ok(())
    }

    pub fn branch_back(&mut self, fcode: Fcode) -> Step {
        let target =
            self.pop("begin", |open| if let Open::Begin(at) = open { Some(*at) } else { None })?;
        let hole = self.branch(fcode);
        self.fill(hole, target)
    }

    pub fn repeat(&mut self) -> Step {
        let back = self.branch_back(Fcode::BRANCH);
        let out = self.pop_forward("while").and_then(|hole| self.resolve(hole));
        back.and(out)
    }

    pub fn do_(&mut self, fcode: Fcode) -> Step {
        let hole = self.branch(fcode);
        self.push(Open::Do(hole))
    }

    pub fn loop_(&mut self, fcode: Fcode) -> Step {
        let exit =
            self.pop("do", |open| if let Open::Do(hole) = open { Some(*hole) } else { None })?;
        let back = self.branch(fcode);
        self.fill(exit, self.here())?;
        self.fill(back, exit.at + exit.size)
    }

    pub fn leave(&mut self) -> Step {
        if !self.stack.open.iter().any(|(open, _)| matches!(open, Open::Do(_))) {
            return Err(format!("`{}` is outside any `do` loop", self.word).into());
        }
        self.emit(Fcode::LEAVE);
        Ok(())
    }

    pub fn case(&mut self) -> Step {
        self.emit(Fcode::CASE);
        self.push(Open::Case(Vec::new()))
    }

    pub fn of(&mut self) -> Step {
        self.top("case", |open| matches!(open, Open::Case(_)).then_some(()))?;
        let hole = self.branch(Fcode::OF);
        self.push(Open::Of(hole))
    }

    pub fn endof(&mut self) -> Step {
        let miss =
            self.pop("of", |open| if let Open::Of(hole) = open { Some(*hole) } else { None })?;
        let exit = self.branch(Fcode::ENDOF);
        if let Some((Open::Case(exits), _)) = self.stack.open.last_mut() {
            exits.push(exit);
        }
        self.fill(miss, self.here())
    }

    pub fn endcase(&mut self) -> Step {
        let exits = self.pop("case", |open| match open {
            Open::Case(exits) => Some(core::mem::take(exits)),
            _ => None,
        })?;
        self.emit(Fcode::ENDCASE);
        exits.into_iter().try_for_each(|exit| self.fill(exit, self.here()))
    }
}
