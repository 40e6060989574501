//! The source-level debugger (clause 7.5.3.4): shows the stack and the next word at each step of
//! the marked definition.

use alloc::{format, string::ToString};

use okvm_forth::{Behavior, Definition, Error, Op, Result, Xt, error, throw};

use super::{label, see};
use crate::{
    Firmware,
    console::{self, Key},
    prompt,
};

const KEYS: &str = "Space: step   d: down   u: up   c: continue   f: Forth, until resume   q: quit";

#[derive(Default)]
pub(crate) struct Stepper {
    /// The word that `debug` named, or that a key has gone down or up to.
    marked: Option<Xt>,
    /// The mark moves to the definition of the next step.
    mark_moves: bool,
    tracing: bool,
    /// What a key has asked for, until the marked word ends.
    motion: Motion,
    /// How many definitions were running when the present session began.
    first_depth: Option<u32>,
    /// The stepper itself is at work, so what runs is not stepped.
    busy: bool,
    /// `resume` has been said, if an interpreter is waiting for that.
    resumed: Option<bool>,
}

/// Depths count the definitions that are running.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Motion {
    /// Wait for the marked word.
    #[default]
    Idle,
    /// Stop at the next step at this depth or above it.
    Within(u32),
    /// Show the steps at this depth without stopping.
    Continuing(u32),
}

pub(super) fn mark(f: &mut Firmware, xt: Xt) -> Result {
    let (Behavior::Colon(definition) | Behavior::Does(_, definition, _)) =
        &f.dictionary.word(xt)?.behavior
    else {
        throw!(BAD_NAME, "{} is not a colon definition", label(f, xt));
    };
    f.host.stepper.marked = definition.word;
    f.watching = true;
    f.print_line(KEYS)
}

pub(super) fn unmark(f: &mut Firmware) -> Result {
    f.host.stepper.marked = None;
    stop(f);
    Ok(())
}

/// Ends the present session, as when an exception has reached the prompt.
pub(crate) fn stop(f: &mut Firmware) {
    let stepper = &mut f.host.stepper;
    (stepper.motion, stepper.first_depth, stepper.mark_moves) = (Motion::Idle, None, false);
    f.watching = stepper.marked.is_some();
}

pub(super) fn set_tracing(f: &mut Firmware, tracing: bool) -> Result {
    f.host.stepper.tracing = tracing;
    Ok(())
}

pub(super) fn resume(f: &mut Firmware) -> Result {
    let Some(resumed) = &mut f.host.stepper.resumed else {
        throw!(UNSUPPORTED, "the stepper is not waiting")
    };
    *resumed = true;
    Ok(())
}

/// The engine's hook. The console's own methods are not stepped, since each step would call them.
pub(crate) fn before_op(f: &mut Firmware, definition: &Definition, index: u32) -> Result {
    let (stepper, depth) = (&mut f.host.stepper, f.running);
    if stepper.busy || f.host.console.is_busy() {
        return Ok(());
    }
    if stepper.first_depth.is_some_and(|first| depth < first)
        && !matches!(stepper.motion, Motion::Within(up) if up == depth)
    {
        (stepper.motion, stepper.first_depth) = (Motion::Idle, None);
    }
    let shown = match stepper.motion {
        Motion::Idle => {
            definition.word.is_some()
                && definition.word == stepper.marked
                && stepper.first_depth.is_none()
        }
        Motion::Within(deepest) | Motion::Continuing(deepest) => depth <= deepest,
    };
    let op = definition.ops.get(index as usize).copied();
    if !shown || matches!(op, Some(Op::Then | Op::Begin | Op::Case)) {
        return Ok(());
    }
    stepper.first_depth = Some(stepper.first_depth.map_or(depth, |first| first.min(depth)));
    if core::mem::take(&mut stepper.mark_moves) {
        stepper.marked = definition.word;
    }
    stepper.busy = true;
    let result = step(f, definition, op, index == 0);
    let stepper = &mut f.host.stepper;
    stepper.busy = false;
    let ends = matches!(op, None | Some(Op::Exit | Op::Does));
    if ends && stepper.first_depth == Some(depth) && stepper.motion != Motion::Within(depth - 1) {
        stop(f);
    }
    result
}

fn step(f: &mut Firmware, definition: &Definition, op: Option<Op>, first: bool) -> Result {
    let depth = f.running;
    if let Some(xt) = definition.word.filter(|_| first) {
        f.print_line(&format!(": {}", label(f, xt)))?;
    }
    let next = op.map_or(Ok(";".into()), |op| see::source(f, definition, op))?;
    if f.host.stepper.motion != Motion::Continuing(depth) {
        f.host.stepper.motion = Motion::Within(depth);
    }
    loop {
        f.fresh_line()?;
        f.print(&format!("( {}) {next}", f.stack_text(definition.dialect)?))?;
        if f.host.stepper.tracing || f.host.stepper.motion == Motion::Continuing(depth) {
            return f.newline();
        }
        let key = console::read_key(f)?;
        f.newline()?;
        let motion = match key {
            Key::Byte(b' ') | Key::Enter => Motion::Within(depth),
            Key::Byte(b'd' | b'D') => Motion::Within(depth + 1),
            Key::Byte(b'u' | b'U') => Motion::Within(depth - 1),
            Key::Byte(b'c' | b'C') | Key::Ended => Motion::Continuing(depth),
            Key::Byte(b'q' | b'Q') | Key::Control(b'c') => {
                return Err(Error::from_code(error::QUIT).escaping());
            }
            Key::Byte(b'f' | b'F') => {
                subordinate(f)?;
                continue;
            }
            _ => {
                f.print_line(KEYS)?;
                continue;
            }
        };
        let stepper = &mut f.host.stepper;
        stepper.motion = motion;
        stepper.mark_moves = matches!(motion, Motion::Within(other) if other != depth);
        if motion == Motion::Within(depth - 1) {
            stepper.marked = None;
        }
        return Ok(());
    }
}

/// Takes commands until `resume`. A mistake leaves the stacks as deep as they were before it.
fn subordinate(f: &mut Firmware) -> Result {
    f.print_line("Type resume to return to the stepper")?;
    f.host.stepper.resumed = Some(false);
    let mut result = Ok(());
    while result.is_ok() && f.host.stepper.resumed == Some(false) {
        result = f
            .catch(|f| f.fresh_line().and_then(|()| prompt::command(f)))
            .and_then(|outcome| outcome.or_else(|error| f.print_line(&error.to_string())));
    }
    f.host.stepper.resumed = None;
    result
}
