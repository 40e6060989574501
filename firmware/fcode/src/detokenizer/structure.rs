//! Recovers control structures and colon definitions from branches (5.2.2.2).
//!
//! A branch gets a source word only if the tokenizer, given that word, would compute the same
//! offset: its target must be the right function, and it must nest within what is already open.

use alloc::{vec, vec::Vec};

use crate::Fcode;
use crate::stream::{Data, Instruction};
use crate::tokenizer::MAX_NESTING;

/// The part that an instruction plays in the source.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It stands for itself.
    Plain,
    /// The word for the instruction before covers it too.
    Covered,
    /// It opens a structure.
    Open(&'static str),
    /// It divides one.
    Middle(&'static str),
    /// It closes one.
    Close(&'static str),
    /// It leaves a `begin` loop other than the way `repeat` does, so it has a `then` of its own.
    While,
    Leave,
    /// It names a function whose type comes next, and whose name is visible after instruction `end`.
    Definition {
        end: usize,
    },
    Semicolon,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Colon,
    Forward,
    Begin,
    Do,
    Case,
    Of,
}

struct Analysis<'a> {
    code: &'a [Instruction<'a>],
    roles: Vec<Role>,
    /// For `b(<mark)`, `b(case)` and `b(:)`: the instruction that closes it.
    closers: Vec<Option<usize>>,
    /// The open structures, each with the index of the instruction that closes it.
    open: Vec<(Kind, usize)>,
}

/// The source word that makes a function of type `definer`.
pub(super) fn defining_word(definer: Fcode) -> Option<&'static str> {
    Some(match definer {
        Fcode::COLON => ":",
        Fcode::VALUE => "value",
        Fcode::VARIABLE => "variable",
        Fcode::CONSTANT => "constant",
        Fcode::CREATE => "create",
        Fcode::DEFER => "defer",
        Fcode::BUFFER => "buffer:",
        Fcode::FIELD => "field",
        _ => return None,
    })
}

pub(super) fn roles(code: &[Instruction]) -> Vec<Role> {
    let mut analysis = Analysis {
        code,
        roles: vec![Role::Plain; code.len()],
        closers: vec![None; code.len()],
        open: Vec::new(),
    };
    analysis.find_closers();
    for index in 0..code.len() {
        if analysis.open.last().is_some_and(|&(_, close)| close == index) {
            analysis.open.pop();
        } else if analysis.roles[index] == Role::Plain {
            analysis.recognize(index);
        }
    }
    analysis.roles
}

impl Analysis<'_> {
    /// The instruction that the branch at `index` leads just past, if it is one of `wanted`.
    fn target(&self, index: usize, wanted: &[Fcode]) -> Option<usize> {
        let target = self.code[index].target()?;
        let found = self.code.binary_search_by_key(&target, |instruction| instruction.end).ok()?;
        wanted.contains(&self.code[found].fcode).then_some(found)
    }

    fn find_closers(&mut self) {
        let (mut cases, mut colon) = (Vec::new(), None);
        for (index, instruction) in self.code.iter().enumerate() {
            let mut opener = None;
            match instruction.fcode {
                Fcode::CASE => cases.push(index),
                Fcode::ENDCASE => opener = cases.pop(),
                Fcode::COLON => colon = Some(index),
                Fcode::SEMICOLON => opener = colon.take(),
                Fcode::BRANCH | Fcode::BRANCH_IF_ZERO => {
                    opener = self.target(index, &[Fcode::MARK])
                }
                _ => {}
            }
            if let Some(opener) = opener.filter(|&opener| opener < index) {
                self.closers[opener] = Some(index);
            }
        }
    }

    fn is_inside(&self, kind: Kind) -> bool {
        self.open.iter().any(|&(open, _)| open == kind)
    }

    /// Whether a structure from `index` to `close` nests within the outermost `depth` open ones.
    fn fits(&self, index: usize, close: usize, depth: usize) -> bool {
        index < close
            && self.roles[close] == Role::Plain
            && self.open.len() < MAX_NESTING
            && self.open[..depth].last().is_none_or(|&(_, outer)| close < outer)
    }

    fn begin(&mut self, kind: Kind, index: usize, close: usize, roles: (Role, Role)) -> Option<()> {
        self.fits(index, close, self.open.len()).then(|| {
            (self.roles[index], self.roles[close]) = roles;
            self.open.push((kind, close));
        })
    }

    /// Gives roles to the structure that begins at `index`, if one does.
    fn recognize(&mut self, index: usize) -> Option<()> {
        let pair = |open, close| (Role::Open(open), Role::Close(close));
        let fcode = self.code[index].fcode;
        match fcode {
            Fcode::BRANCH_IF_ZERO => {
                let close = self.target(index, &[Fcode::RESOLVE])?;
                self.begin(Kind::Forward, index, close, pair("if", "then"))
                    .or_else(|| self.recognize_while(index, close))
            }
            Fcode::BRANCH => self.recognize_else(index),
            Fcode::MARK => {
                let close = self.closers[index]?;
                let word = if self.code[close].fcode == Fcode::BRANCH { "again" } else { "until" };
                self.begin(Kind::Begin, index, close, pair("begin", word))
            }
            Fcode::DO | Fcode::QUERY_DO => {
                let close = self.target(index, &[Fcode::LOOP, Fcode::PLUS_LOOP])?;
                self.target(close, &[fcode]).filter(|&back| back == index)?;
                let opener = if fcode == Fcode::DO { "do" } else { "?do" };
                let closer = if self.code[close].fcode == Fcode::LOOP { "loop" } else { "+loop" };
                self.begin(Kind::Do, index, close, pair(opener, closer))
            }
            Fcode::LEAVE => self.is_inside(Kind::Do).then(|| self.roles[index] = Role::Leave),
            Fcode::CASE => {
                self.begin(Kind::Case, index, self.closers[index]?, pair("case", "endcase"))
            }
            Fcode::OF => {
                let close = self.target(index, &[Fcode::ENDOF])?;
                let endcase = self.target(close, &[Fcode::ENDCASE])?;
                self.open.last().filter(|&&open| open == (Kind::Case, endcase))?;
                self.begin(Kind::Of, index, close, pair("of", "endof"))
            }
            Fcode::NEW_TOKEN | Fcode::NAMED_TOKEN | Fcode::EXTERNAL_TOKEN => {
                self.recognize_definition(index)
            }
            _ => None,
        }
    }

    fn recognize_while(&mut self, index: usize, close: usize) -> Option<()> {
        let &(Kind::Begin, back) = self.open.last()? else { return None };
        let depth = self.open.len() - 1;
        (close > back && self.fits(index, close, depth)).then(|| {
            self.open.insert(depth, (Kind::Forward, close));
            (self.roles[index], self.roles[close]) =
                if close == back + 1 && self.code[back].fcode == Fcode::BRANCH {
                    self.roles[back] = Role::Close("repeat");
                    (Role::Middle("while"), Role::Covered)
                } else {
                    (Role::While, Role::Close("then"))
                };
        })
    }

    fn recognize_else(&mut self, index: usize) -> Option<()> {
        let close = self.target(index, &[Fcode::RESOLVE])?;
        self.open.last().filter(|&&open| open == (Kind::Forward, index + 1))?;
        let depth = self.open.len() - 1;
        self.fits(index, close, depth).then(|| {
            self.open[depth] = (Kind::Forward, close);
            self.roles[index] = Role::Middle("else");
            self.roles[index + 1] = Role::Covered;
            self.roles[close] = Role::Close("then");
        })
    }

    fn recognize_definition(&mut self, index: usize) -> Option<()> {
        let number = match self.code[index].data {
            Data::Fcode(number) => number,
            Data::Named(name, number) if super::names::can_define(name) => number,
            _ => return None,
        };
        let definer = self.code.get(index + 1)?.fcode;
        defining_word(definer)
            .filter(|_| number.is_program_defined() && !self.is_inside(Kind::Colon))?;
        if definer == Fcode::COLON {
            let end = self.closers[index + 1]?;
            self.begin(Kind::Colon, index, end, (Role::Definition { end }, Role::Semicolon))?;
        } else {
            self.roles[index] = Role::Definition { end: index };
        }
        self.roles[index + 1] = Role::Covered;
        Some(())
    }
}
