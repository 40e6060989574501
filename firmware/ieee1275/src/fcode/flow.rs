//! Control flow (clause 5.3.3.2): turns FCode's branches back into the structures that they were
//! tokenized from.
//!
//! A branch is paired with its target twice over: by nesting, and by its offset. Firmware differs
//! in which it reads, so ROMs exist with either wrong. An offset that leads to a `b(<mark)` or a
//! `b(>resolve)` decides; failing that the nesting does; a branch with no partner at all goes to
//! whichever function its offset names.

use alloc::vec::Vec;

use okvm_fcode::Fcode;
use okvm_forth::{Op, Result, throw};

use super::{
    evaluate::program,
    reader::{self, Target},
};
use crate::Firmware;

/// How many structures may be open in a definition.
const MAX_NESTING: usize = 1024;

/// What is known of a definition's branches. Indices are those of operations.
#[derive(Default)]
pub(super) struct Flow {
    temporary: bool,
    open: Vec<Open>,
    /// The forward branches that were paired by nesting alone.
    doubtful: Vec<Forward>,
    /// For each `b(>resolve)`, in order: its offset, and the index that follows it.
    resolves: Vec<(u32, u32)>,
    /// The offset just after the latest `bbranch`.
    after_branch: u32,
}

#[derive(Clone, Copy)]
struct Forward {
    index: u32,
    /// The offset that it names.
    position: i64,
}

impl Forward {
    /// Some tokenizers count up to the one-byte target, not past it.
    fn aims_at(self, resolve: u32) -> bool {
        matches!(self.position - i64::from(resolve), 0 | 1)
    }
}

enum Open {
    Branch(Forward),
    /// `b(<mark)`: the index after it.
    Mark(u32),
    /// A counted loop: its body, and the branches that leave it.
    Do(u32, Vec<u32>),
    /// A `case`, with its `endof` branches.
    Case(Vec<u32>),
    Of(u32),
}

pub(super) fn semantics(fcode: Fcode) -> Option<fn(&mut Firmware, Fcode) -> Result> {
    Some(match fcode {
        Fcode::BRANCH | Fcode::BRANCH_IF_ZERO => branch,
        Fcode::MARK => |f, _| open(f, Op::Begin, |index| Open::Mark(index + 1)),
        Fcode::RESOLVE => |f, _| if f.compiling() { resolve(f) } else { Ok(()) },
        Fcode::DO => |f, _| {
            reader::target(f)?;
            open(f, Op::Do, |index| Open::Do(index + 1, Vec::new()))
        },
        Fcode::QUERY_DO => |f, _| {
            reader::target(f)?;
            open(f, Op::QueryDo(0), |index| Open::Do(index + 1, [index].into()))
        },
        Fcode::LOOP => |f, _| end_loop(f, Op::Loop),
        Fcode::PLUS_LOOP => |f, _| end_loop(f, Op::PlusLoop),
        Fcode::LEAVE => |f, _| leave(f),
        Fcode::CASE => |f, _| open(f, Op::Case, |_| Open::Case(Vec::new())),
        Fcode::OF => |f, _| reader::target(f).and_then(|_| open(f, Op::Of(0), Open::Of)),
        Fcode::ENDOF => |f, _| end_of(f),
        Fcode::ENDCASE => |f, _| end_case(f),
        _ => return None,
    })
}

/// The open definition's flow. Text that the program evaluated may have opened the definition.
fn flow(f: &mut Firmware) -> Result<&mut Flow> {
    let flows = &mut program(f)?.flows;
    if flows.is_empty() {
        flows.push(Flow::default());
    }
    let last = flows.len() - 1;
    Ok(&mut flows[last])
}

/// Gives the operations that have no offset yet that of the function being evaluated.
pub(super) fn note_offsets(f: &mut Firmware) -> Result {
    let at = program(f)?.at;
    let definition = f.open_definition()?;
    definition.offsets.resize(definition.ops.len(), at);
    Ok(())
}

fn next_index(f: &mut Firmware) -> Result<u32> {
    Ok(f.open_definition()?.ops.len() as u32)
}

fn append(f: &mut Firmware, op: Op) -> Result<u32> {
    let index = next_index(f)?;
    f.compile(op).map(|()| index)
}

fn op_at(f: &mut Firmware, index: u32) -> Result<&mut Op> {
    match f.open_definition()?.ops.get_mut(index as usize) {
        Some(op) => Ok(op),
        None => throw!(CONTROL_MISMATCH),
    }
}

fn aim(f: &mut Firmware, branch: u32, target: u32) -> Result {
    op_at(f, branch)?.target_mut().into_iter().for_each(|slot| *slot = target);
    Ok(())
}

/// Makes forward branches go to the next operation.
fn land(f: &mut Firmware, branches: &[u32]) -> Result {
    let next = next_index(f)?;
    branches.iter().try_for_each(|&branch| aim(f, branch, next))
}

/// The index of the first operation at or after an offset, if the definition reaches so far.
fn index_at(f: &mut Firmware, position: i64) -> Result<Option<u32>> {
    let at = program(f)?.at;
    let offsets = &f.open_definition()?.offsets;
    let inside =
        offsets.first().is_some_and(|&first| (first.into()..=at.into()).contains(&position));
    Ok(inside.then(|| offsets.partition_point(|&offset| i64::from(offset) < position) as u32))
}

/// Appends the operation that opens a structure, in a temporary definition if there is no other.
fn open(f: &mut Firmware, op: Op, structure: impl FnOnce(u32) -> Open) -> Result {
    if !f.compiling() {
        f.begin_temporary()?;
        program(f)?.flows.push(Flow { temporary: true, ..Flow::default() });
    }
    let index = append(f, op)?;
    let open = &mut flow(f)?.open;
    if open.len() >= MAX_NESTING {
        throw!(CONTROL_MISMATCH, "control structures nest more than {MAX_NESTING} deep");
    }
    open.push(structure(index));
    Ok(())
}

/// Takes the innermost structure of a kind.
fn take(f: &mut Firmware, wanted: impl Fn(&Open) -> bool) -> Result<Option<Open>> {
    let open = &mut flow(f)?.open;
    Ok(open.iter().rposition(wanted).map(|place| open.remove(place)))
}

/// Runs a temporary definition whose last structure has closed.
fn closed(f: &mut Firmware) -> Result {
    let flow = flow(f)?;
    if !flow.temporary || !flow.open.is_empty() {
        return Ok(());
    }
    finish(f)?;
    f.end_temporary()
}

/// Settles the branches of the definition that is about to close.
pub(super) fn finish(f: &mut Firmware) -> Result {
    note_offsets(f)?;
    let Flow { open, mut doubtful, resolves, .. } = program(f)?.flows.pop().unwrap_or_default();
    for structure in open {
        match structure {
            Open::Branch(branch) => {
                let Some(target) = index_at(f, branch.position)? else {
                    throw!(CONTROL_MISMATCH, "a branch leads out of its definition");
                };
                aim(f, branch.index, target)?;
                doubtful.push(branch);
            }
            Open::Mark(_) => {}
            Open::Do(..) => throw!(CONTROL_MISMATCH, "b(do) has no b(loop)"),
            Open::Case(_) => throw!(CONTROL_MISMATCH, "b(case) has no b(endcase)"),
            Open::Of(_) => throw!(CONTROL_MISMATCH, "b(of) has no b(endof)"),
        }
    }
    for branch in doubtful {
        let first = resolves.partition_point(|&(at, _)| i64::from(at) + 1 < branch.position);
        if let Some(&(_, target)) = resolves.get(first).filter(|(at, _)| branch.aims_at(*at)) {
            aim(f, branch.index, target)?;
        }
    }
    Ok(())
}

/// `bbranch` and `b?branch`
fn branch(f: &mut Firmware, fcode: Fcode) -> Result {
    let (target, always) = (reader::target(f)?, fcode == Fcode::BRANCH);
    if !f.compiling() {
        let taken = always || program(f)?.dialect.signed(f.stack.pop()?) == 0;
        return if taken { reader::go_to(f, target) } else { Ok(()) };
    }
    if always {
        flow(f)?.after_branch = program(f)?.reader.position;
    }
    if target.backward {
        return branch_back(f, target, if always { Op::Again } else { Op::Until });
    }
    let position = target.position;
    let op = if always { Op::Else(0) } else { Op::If(0) };
    open(f, op, |index| Open::Branch(Forward { index, position }))?;
    // An `else` goes under its `if`, which the next `b(>resolve)` is for.
    if always && let [.., outer @ Open::Branch(_), inner] = &mut flow(f)?.open[..] {
        core::mem::swap(outer, inner);
    }
    Ok(())
}

fn branch_back(f: &mut Firmware, target: Target, op: fn(u32) -> Op) -> Result {
    let (named, mut marked) = (index_at(f, target.position)?, None);
    for index in named.into_iter().flat_map(|index| [index.saturating_sub(1), index]) {
        if marked.is_none() && op_at(f, index).is_ok_and(|op| *op == Op::Begin) {
            marked = Some(index + 1);
        }
    }
    let is_partner =
        |open: &Open| matches!(*open, Open::Mark(at) if marked.is_none_or(|m| m == at));
    let partner = match take(f, is_partner)? {
        Some(Open::Mark(index)) => Some(index),
        _ => None,
    };
    let Some(start) = partner.or(marked).or(named) else {
        throw!(CONTROL_MISMATCH, "a branch leads out of its definition");
    };
    append(f, op(start))?;
    let inside = flow(f)?.open.iter().filter_map(|open| match open {
        Open::Branch(branch) if branch.index >= start => Some(branch.index),
        _ => None,
    });
    for index in inside.collect::<Vec<_>>() {
        let exit = op_at(f, index)?;
        if let Op::If(target) = *exit {
            *exit = Op::While(target);
        }
    }
    closed(f)
}

/// `b(>resolve)`, which ends `then`, `else` and `repeat` alike.
fn resolve(f: &mut Firmware) -> Result {
    let at = program(f)?.at;
    let flow = flow(f)?;
    let follows_branch = flow.after_branch == at;
    let mut branches = Vec::new();
    flow.open.retain(|open| match open {
        Open::Branch(branch) if branch.position == i64::from(at) + 1 => {
            branches.push(branch.index);
            false
        }
        _ => true,
    });
    if branches.is_empty()
        && let Some(Open::Branch(branch)) = take(f, |open| matches!(open, Open::Branch(_)))?
    {
        self::flow(f)?.doubtful.push(branch);
        branches.push(branch.index);
    }
    if let Some(&innermost) = branches.last() {
        let last = next_index(f)?.saturating_sub(1);
        match (*op_at(f, innermost)?, *op_at(f, last)?) {
            (Op::While(_), Op::Again(start)) if follows_branch => {
                *op_at(f, last)? = Op::Repeat(start);
            }
            (_, Op::Else(_)) if follows_branch && innermost != last => {}
            _ => f.compile(Op::Then)?,
        }
    }
    land(f, &branches)?;
    let next = next_index(f)?;
    f.need_room(0)?;
    self::flow(f)?.resolves.push((at, next));
    closed(f)
}

fn end_loop(f: &mut Firmware, op: fn(u32) -> Op) -> Result {
    reader::target(f)?;
    let Some(Open::Do(body, leaves)) = take(f, |open| matches!(open, Open::Do(..)))? else {
        throw!(CONTROL_MISMATCH, "b(loop) has no b(do)");
    };
    append(f, op(body))?;
    land(f, &leaves)?;
    closed(f)
}

fn leave(f: &mut Firmware) -> Result {
    let index = append(f, Op::Leave(0))?;
    match flow(f)?.open.iter_mut().rfind(|open| matches!(open, Open::Do(..))) {
        Some(Open::Do(_, leaves)) => leaves.push(index),
        _ => throw!(CONTROL_MISMATCH, "b(leave) has no b(do)"),
    }
    Ok(())
}

fn end_of(f: &mut Firmware) -> Result {
    reader::target(f)?;
    let Some(Open::Of(test)) = take(f, |open| matches!(open, Open::Of(_)))? else {
        throw!(CONTROL_MISMATCH, "b(endof) has no b(of)");
    };
    let index = append(f, Op::EndOf(0))?;
    match flow(f)?.open.iter_mut().rfind(|open| matches!(open, Open::Case(_))) {
        Some(Open::Case(ends)) => ends.push(index),
        _ => throw!(CONTROL_MISMATCH, "b(endof) has no b(case)"),
    }
    land(f, &[test])
}

fn end_case(f: &mut Firmware) -> Result {
    let Some(Open::Case(ends)) = take(f, |open| matches!(open, Open::Case(_)))? else {
        throw!(CONTROL_MISMATCH, "b(endcase) has no b(case)");
    };
    append(f, Op::EndCase)?;
    land(f, &ends)?;
    closed(f)
}
