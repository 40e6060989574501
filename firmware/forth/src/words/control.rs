//! Control flow and exceptions (clause 7.3.8).

use super::strings::{quoted, string_op};
use crate::{
    Dialect, Error, Forth, Group, Host, Op, Result, dialectal, error, immediate, throw, word,
};

pub(super) fn structures<H: Host>() -> Group<H> {
    let words = const {
        &[
            immediate("if", "flag --", "Do what follows if flag is true", Forth::compile_if),
            immediate("else", "--", "Do what follows if it was false", Forth::compile_else),
            immediate("then", "--", "End an if", Forth::compile_then),
            immediate("case", "sel -- sel", "Start a choice by sel", Forth::compile_case),
            immediate("of", "sel x -- sel |", "Start the clause for x", Forth::compile_of),
            immediate("endof", "--", "End a clause", Forth::compile_endof),
            immediate("endcase", "sel --", "End a case", Forth::compile_endcase),
            immediate("begin", "--", "Start a loop", Forth::compile_begin),
            immediate("until", "done? --", "Go back to begin unless done", |f| {
                f.compile_back(Op::Until)
            }),
            immediate("again", "--", "Go back to begin", |f| f.compile_back(Op::Again)),
            immediate(
                "while",
                "more? --",
                "Go past repeat unless there is more",
                Forth::compile_while,
            ),
            immediate("repeat", "--", "End a begin and while loop", Forth::compile_repeat),
            immediate("do", "limit start --", "Start a counted loop", Forth::compile_do),
            immediate(
                "?do",
                "limit start --",
                "As do, but skip it if they are equal",
                Forth::compile_query_do,
            ),
            immediate("loop", "--", "Add 1 to the index, and repeat", |f| f.compile_loop(Op::Loop)),
            immediate("+loop", "n --", "Add n to the index, and repeat", |f| {
                f.compile_loop(Op::PlusLoop)
            }),
            word("i", "-- index", "The loop's index", |f| f.stack.push(f.returns.top(2)?[1])),
            word("j", "-- index", "The outer loop's index", |f| f.stack.push(f.returns.top(4)?[1])),
            immediate("leave", "--", "Leave the counted loop", |f| f.compile_leave(Op::Leave)),
            immediate("?leave", "flag --", "Leave the counted loop if flag is true", |f| {
                f.compile_leave(Op::QueryLeave)
            }),
            word("unloop", "--", "Drop the loop's parameters, before exit", |f| {
                f.returns.take::<2>().map(drop)
            }),
        ]
    };
    Group { name: "control", title: "Branches and loops; they work at the prompt too", words }
}

fn evaluate<H: Host>(f: &mut Forth<H>, dialect: Dialect) -> Result {
    let text = f.stack.pop_span()?;
    f.speaking(dialect, |f| f.evaluate(text))
}

fn catch<H: Host>(f: &mut Forth<H>) -> Result {
    let item = f.stack.pop()?;
    let caught = f.catch(|f| f.execute(f.dictionary.xt(item)?))?.err();
    let code = caught.as_ref().map_or(0, Error::code);
    if caught.is_some() {
        f.caught = caught;
    }
    f.stack.push(code)
}

pub(super) fn execution<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("execute", "... xt -- ???", "Execute a word", |f| {
                f.pop_xt().and_then(|xt| f.execute(xt))
            }),
            dialectal("evaluate", "... addr len -- ???", "Interpret a string", evaluate),
            dialectal("eval", "... addr len -- ???", "The same as evaluate", evaluate),
            // The compiler turns it into an operation, so this runs only outside a definition.
            word("exit", "--", "Return from the definition", |_| throw!(COMPILE_ONLY)),
            word("noop", "--", "Do nothing", |_| Ok(())),
            word("quit", "--", "Return to the prompt, keeping the stack", |_| {
                Err(Error::from_code(error::QUIT).escaping())
            }),
            word("abort", "... --", "Throw -1", |_| throw!(ABORT)),
            immediate(
                "abort\"",
                "flag \"text\" --",
                "If flag is true, throw -2 with a message",
                |f| {
                    let text = quoted(f)?;
                    if !f.compiling() && f.stack.pop()? == 0 {
                        return Ok(());
                    }
                    string_op(f, &text, Op::AbortIf)
                },
            ),
            word(
                "catch",
                "... xt -- ??? 0 | ... code",
                "Execute a word, and catch its throw",
                catch,
            ),
            dialectal("throw", "code --", "Return to catch, unless code is 0", |f, d| {
                match d.signed(f.stack.pop()?) {
                    0 => Ok(()),
                    code => {
                        let caught = f.caught.take().filter(|caught| caught.code() == code);
                        Err(caught.unwrap_or_else(|| Error::from_code(code)))
                    }
                }
            }),
            word(".error", "code --", "Show the message for a code that catch gave", |f| {
                let code = f.stack.pop()?;
                let caught = f.caught.clone().filter(|caught| caught.code() == code);
                f.print(&caught.unwrap_or_else(|| Error::from_code(code)).message())
            }),
        ]
    };
    Group { name: "execution", title: "Execute, evaluate, throw and catch", words }
}
