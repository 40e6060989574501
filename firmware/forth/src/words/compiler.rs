//! Words that steer the compiler, and `to` (clauses 7.3.9.2.2 and 7.3.9.2.4).

use crate::{
    Addr, Behavior, Forth, Group, Host, IntoCell, Op, Result, SystemVariable, Xt, immediate,
    register, throw, word,
};

fn set_state<H: Host>(f: &mut Forth<H>, compiling: bool) -> Result {
    if compiling && !f.compiler.is_open() {
        throw!(COMPILE_ONLY);
    }
    f.set(SystemVariable::State, compiling.into_cell());
    Ok(())
}

fn to<H: Host>(f: &mut Forth<H>) -> Result {
    let name = f.parse_name()?;
    if let Some(index) = f.find_local(&name)? {
        return f.compile(Op::ToLocal(index));
    }
    let xt = f.find_xt(name)?;
    f.check_to(xt)?;
    f.compile_or_run(Op::To(xt))
}

/// Pops a defer word, and gives the address of its behavior.
fn pop_defer<H: Host>(f: &mut Forth<H>) -> Result<Addr> {
    let xt = f.pop_xt()?;
    match f.dictionary.word(xt)?.behavior {
        Behavior::Defer(place) => f.address(place),
        _ => throw!(BAD_NAME, "{} is not a defer word", f.dictionary.name(xt)),
    }
}

fn behavior<H: Host>(f: &mut Forth<H>) -> Result {
    let addr = pop_defer(f)?;
    f.stack.push(f.fetch(addr)?)
}

/// Compiles or does `['] xt` and then a built-in word.
fn on_token<H: Host>(f: &mut Forth<H>, xt: Xt, builtin: &str) -> Result {
    f.compile_or_run(Op::Tick(xt))?;
    f.dictionary.builtin(builtin).map_or(Ok(()), |word| f.compile_or_run(Op::Call(word)))
}

pub(super) fn group<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("immediate", "--", "Make the latest word run while compiling", |f| {
                match f.compiler.latest {
                    Some(xt) => f.dictionary.word_mut(xt).map(|word| word.immediate = true),
                    None => throw!(BAD_NAME, "no word has been defined"),
                }
            }),
            word("state", "-- addr", "Variable: true while compiling", |f| {
                f.stack.push(f.system.address(SystemVariable::State))
            }),
            immediate("[", "--", "Stop compiling", |f| set_state(f, false)),
            word("]", "--", "Go on compiling", |f| set_state(f, true)),
            immediate("literal", "x --", "Compile a number", |f| {
                f.stack.pop().and_then(|value| f.compile(Op::Literal(value)))
            }),
            immediate("2literal", "x1 x2 --", "Compile a pair", |f| {
                f.stack.take::<2>()?.into_iter().try_for_each(|value| f.compile(Op::Literal(value)))
            }),
            immediate("[']", "\"name\" -- xt", "Find a word, in or out of a definition", |f| {
                f.parse_xt().and_then(|xt| f.compile_or_run(Op::Tick(xt)))
            }),
            word("compile,", "xt --", "Compile a call", |f| {
                f.pop_xt().and_then(|xt| f.compile_call(xt))
            }),
            immediate("compile", "\"name\" --", "When this runs, compile a call of name", |f| {
                f.parse_xt().and_then(|xt| on_token(f, xt, "compile,"))
            }),
            immediate(
                "[compile]",
                "\"name\" --",
                "Compile a call, even of an immediate word",
                |f| f.parse_xt().and_then(|xt| f.compile_call(xt)),
            ),
            immediate("postpone", "\"name\" --", "Compile what name does while compiling", |f| {
                f.parse_xt().and_then(|xt| f.compile(Op::Postpone(xt)))
            }),
            immediate("recurse", "--", "Compile a call of this definition", |f| {
                f.compile_call(f.open_word()?)
            }),
            immediate("recursive", "--", "Let this definition find its own name", |f| {
                f.dictionary.word_mut(f.open_word()?).map(|word| word.visible = true)
            }),
            register(
                "native-code?",
                "-- flag",
                "Value: busy definitions are compiled to machine code",
                |f| Ok(f.native.enabled.into_cell()),
                |f, flag| {
                    f.native.enabled = flag != 0;
                    f.native.discard();
                    Ok(())
                },
            ),
            immediate("to", "x \"name\" --", "Change a value or a defer word", to),
            immediate("is", "xt \"name\" --", "The same as to", to),
            word("behavior", "defer-xt -- xt", "What a defer word does", behavior),
            word("defer@", "defer-xt -- xt", "The same as behavior", behavior),
            word("defer!", "xt defer-xt --", "Set what a defer word does", |f| {
                let addr = pop_defer(f)?;
                f.pop_xt().and_then(|xt| f.store(addr, xt.into_cell()))
            }),
            immediate("action-of", "\"name\" -- xt", "What the named defer word does", |f| {
                f.parse_xt().and_then(|xt| on_token(f, xt, "defer@"))
            }),
        ]
    };
    Group { name: "compiler", title: "Steer the compiler; change values and defer words", words }
}
