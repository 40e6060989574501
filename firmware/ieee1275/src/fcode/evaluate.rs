//! The evaluation sequence (clause 5.2.1), and the functions that read the program or define
//! others (5.3.3).

use alloc::{format, string::String, vec::Vec};

use okvm_fcode::{
    Fcode,
    header::{HeaderError, Start},
};
use okvm_forth::{
    Behavior, Dialect, Error, IntoCell, Op, Place, Result, Span, SystemVariable, Xt, error, text,
    throw,
};

use super::{
    flow::{self, Flow},
    names,
    reader::{self, Reader, Verdict},
    tokens::{self, Binding, Table},
};
use crate::{Firmware, device::config};

/// How deep programs may load each other.
const MAX_NESTING: usize = 32;

/// A program that is being evaluated.
pub(super) struct Program {
    pub(super) reader: Reader,
    pub(super) dialect: Dialect,
    /// The numbers that it has assigned for itself.
    pub(super) defined: Table,
    /// The control flow of its open definitions, innermost last.
    pub(super) flows: Vec<Flow>,
    /// The offset of the function that is being evaluated.
    pub(super) at: u32,
    /// `fcode-end`
    pub(super) ended: bool,
    /// How many texts were being interpreted when it began.
    pub(super) texts: u32,
    /// `ferror` has ended it, even if its exception was caught.
    failure: Option<Error>,
    /// The function that the next defining function gives a behavior.
    created: Option<Created>,
    /// The open colon definition, and whether its name is to be found.
    colon: Option<(Xt, bool)>,
}

struct Created {
    fcode: Fcode,
    name: String,
    visible: bool,
}

/// The innermost program.
pub(super) fn program(f: &mut Firmware) -> Result<&mut Program> {
    match f.host.fcode.programs.last_mut() {
        Some(program) => Ok(program),
        None => throw!(UNSUPPORTED, "no FCode program is being evaluated"),
    }
}

/// Evaluates the FCode program that starts `bytes` and has no gaps, as `byte-load` does. An
/// exception names the offset that it came from.
pub fn evaluate(f: &mut Firmware, bytes: Span, dialect: Dialect) -> Result {
    load(f, Reader::new(bytes.addr.into_cell(), bytes.len, None).packed(), dialect)
}

pub(super) fn load(f: &mut Firmware, reader: Reader, dialect: Dialect) -> Result {
    if f.host.fcode.programs.len() >= MAX_NESTING {
        throw!(RETURN_OVERFLOW, "FCode programs nest more than {MAX_NESTING} deep");
    }
    let texts = f.open_sources();
    f.host.fcode.programs.push(Program {
        reader,
        dialect,
        defined: Table::new(),
        flows: Vec::new(),
        at: 0,
        ended: false,
        texts,
        failure: None,
        created: None,
        colon: None,
    });
    let (state, open) = (f.get(SystemVariable::State), f.open_definitions());
    f.set(SystemVariable::State, 0);
    let result = names::apart(f, |f| f.speaking(dialect, |f| run(f, open)));
    f.host.fcode.programs.pop();
    f.abandon_definitions(open);
    f.set(SystemVariable::State, state);
    result
}

fn run(f: &mut Firmware, open: usize) -> Result {
    let first = reader::byte(f)?;
    let Some(start) = Start::from_byte(first) else {
        throw!(WRONG_TYPE, "{}", HeaderError::NotFcode(first));
    };
    let mut result = reader::start(f, start).and_then(|()| run_to_end(f));
    let stopped = program(f)?;
    let (at, ended) = (stopped.at, stopped.ended && stopped.failure.is_none());
    if result.is_ok() {
        result = stopped.failure.take().map_or(Ok(()), Err);
    }
    if result.is_ok() && f.open_definitions() > open {
        result = Err(Error::new(error::END_OF_INPUT, "the FCode ends inside a definition"));
    }
    let verdict = match &result {
        Err(error) if error.escapes() => Verdict::Sound,
        _ => reader::verify(f)?,
    };
    match verdict {
        Verdict::Truncated(text) if ended || result.is_err() => {
            result = Err(Error::new(error::END_OF_INPUT, text));
        }
        Verdict::Suspect(text) => f.print_line(&format!("Warning: {text}"))?,
        _ => {}
    }
    result.map_err(|error| error.outer_context(format_args!("FCode offset {at:#x}")))
}

fn run_to_end(f: &mut Firmware) -> Result {
    while !program(f)?.ended {
        f.poll()?;
        let running = program(f)?;
        running.at = running.reader.position;
        let fcode = reader::fcode(f)?;
        evaluate_function(f, fcode)?;
        if f.compiling() {
            flow::note_offsets(f)?;
        }
    }
    Ok(())
}

fn evaluate_function(f: &mut Firmware, fcode: Fcode) -> Result {
    if let Some(run) = semantics(fcode).filter(|_| tokens::assigned(f, fcode).is_none()) {
        return run(f, fcode);
    }
    match find(f, fcode)? {
        Some(Binding { xt, immediate: false }) if f.compiling() => f.compile_call(xt),
        // Under Sun's and FirmWorks' evaluators, it only returns to their loop.
        Some(Binding { xt, .. })
            if fcode == Fcode::EXIT && f.dictionary.builtin("exit") == Some(xt) =>
        {
            Ok(())
        }
        Some(Binding { xt, .. }) => f.execute(xt),
        None => missing(f, fcode),
    }
}

fn find(f: &mut Firmware, fcode: Fcode) -> Result<Option<Binding>> {
    let dialect = program(f)?.dialect;
    tokens::find(f, fcode, dialect)
}

fn missing(f: &mut Firmware, fcode: Fcode) -> Result {
    if !f.compiling() {
        return fail(f, tokens::missing(fcode));
    }
    let at = program(f)?.at;
    tokens::placeholder(f, fcode, at).and_then(|xt| f.compile_call(xt))
}

/// `ferror`: ends the running program, if there is one, with an exception.
pub(super) fn fail(f: &mut Firmware, error: Error) -> Result {
    if let Some(program) = f.host.fcode.programs.last_mut() {
        (program.ended, program.failure) = (true, Some(error.clone()));
    }
    Err(error)
}

/// A function's "FCode evaluation" semantics, if it has any.
pub(super) fn semantics(fcode: Fcode) -> Option<fn(&mut Firmware, Fcode) -> Result> {
    Some(match fcode {
        Fcode::END0 | Fcode::END1 => |f, _| program(f).map(|program| program.ended = true),
        Fcode::START0 | Fcode::START1 | Fcode::START2 | Fcode::START4 | Fcode::VERSION1 => {
            |f, fcode| Start::from_byte(fcode.get() as u8).map_or(Ok(()), |s| reader::start(f, s))
        }
        Fcode::OFFSET16 => |f, _| program(f).map(|program| program.reader.offset_size = 2),
        Fcode::LIT => |f, _| {
            let number = reader::number(f, 4)? as i32;
            f.compile_or_run(Op::Literal(number.into()))
        },
        Fcode::STRING => |f, _| {
            let kept = reader::string(f).and_then(|bytes| f.keep_string(&bytes))?;
            f.compile_or_run(Op::String(kept))
        },
        Fcode::TICK => |f, _| {
            let (fcode, dialect) = (reader::fcode(f)?, program(f)?.dialect);
            let xt = tokens::get(f, Some(fcode), dialect)?.xt;
            f.compile_or_run(Op::Tick(xt))
        },
        Fcode::TO => |f, _| store(f),
        Fcode::NEW_TOKEN | Fcode::NAMED_TOKEN | Fcode::EXTERNAL_TOKEN => create,
        Fcode::COLON
        | Fcode::VALUE
        | Fcode::VARIABLE
        | Fcode::CONSTANT
        | Fcode::CREATE
        | Fcode::DEFER
        | Fcode::BUFFER
        | Fcode::FIELD => define,
        Fcode::SEMICOLON => |f, _| end_colon(f),
        _ if fcode.local_use().is_some() => super::locals::compile,
        _ => return flow::semantics(fcode),
    })
}

/// `b(to)`
fn store(f: &mut Firmware) -> Result {
    let fcode = reader::fcode(f)?;
    let Some(Binding { xt, .. }) = find(f, fcode)? else { return missing(f, fcode) };
    // Older firmware lets a program change its constants, and drivers do.
    let word = f.dictionary.word_mut(xt)?;
    if let (Behavior::Constant(_), Some(body), None) = (&word.behavior, word.body, word.doc) {
        word.behavior = Behavior::Value(Place::Fixed(body));
    }
    f.check_to(xt)?;
    f.compile_or_run(Op::To(xt))
}

/// `new-token`, `named-token` and `external-token`. A name that is not to be found is still kept,
/// for messages and the decompiler.
fn create(f: &mut Firmware, kind: Fcode) -> Result {
    let name = (kind != Fcode::NEW_TOKEN).then(|| reader::string(f)).transpose()?;
    let fcode = reader::fcode(f)?;
    let name = name.filter(|name| !name.is_empty());
    let visible =
        name.is_some() && (kind == Fcode::EXTERNAL_TOKEN || config::flag(&f.host, "fcode-debug?"));
    let name = name.map_or_else(|| format!("fcode#{:x}", fcode.get()), |name| text(&name));
    program(f)?.created = Some(Created { fcode, name, visible });
    Ok(())
}

/// `b(:)`, `b(value)` and their kin.
fn define(f: &mut Firmware, kind: Fcode) -> Result {
    let function = kind.token().map_or("", |token| token.name);
    if f.compiling() {
        throw!(NESTED_DEFINITION, "{function} stands inside a definition");
    }
    let Some(Created { fcode, name, visible }) = program(f)?.created.take() else {
        throw!(NAME_MISSING, "{function} does not follow new-token or one of its kin");
    };
    let xt = match kind {
        Fcode::COLON => f.begin_colon(&name)?,
        Fcode::VALUE => f.stack.pop().and_then(|value| f.define_value(&name, value))?,
        Fcode::CONSTANT => f.stack.pop().and_then(|value| f.define_constant(&name, value))?,
        Fcode::BUFFER => f.stack.pop_len().and_then(|len| f.define_buffer(&name, len))?,
        Fcode::VARIABLE => f.define_variable(&name)?,
        Fcode::DEFER => f.define_defer(&name)?,
        Fcode::CREATE => f.define_created(&name)?,
        _ => {
            let [offset, size] = f.stack.take()?;
            f.stack.push(offset.wrapping_add(size))?;
            f.define(&name, Behavior::Field(offset))?
        }
    };
    tokens::assign(f, fcode, Binding { xt, immediate: false });
    if kind == Fcode::COLON {
        let running = program(f)?;
        running.colon = Some((xt, visible));
        running.flows.push(Flow::default());
        let at = running.at;
        super::inspect::note_definition(f, xt, at);
        return Ok(());
    }
    f.dictionary.word_mut(xt).map(|word| word.visible = visible)
}

/// `b(;)`
fn end_colon(f: &mut Firmware) -> Result {
    if !f.compiling() {
        throw!(COMPILE_ONLY, "b(;) has no definition to end");
    }
    flow::finish(f)?;
    f.end_colon()?;
    match program(f)?.colon.take() {
        Some((xt, visible)) => {
            f.dictionary.word_mut(xt)?.visible = visible;
            super::return_address::provide(f, xt)
        }
        None => Ok(()),
    }
}
