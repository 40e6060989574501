//! The Forth language command group (clause 7.3), with Forth 2012's core, core extension, double
//! and exception sets and the 64-bit extension. One file holds one category of `help`, or a few.

mod address;
mod arithmetic;
mod compare;
mod compiler;
mod conditional;
mod control;
mod defining;
mod double;
mod locals;
mod memory;
mod numeric;
mod output;
mod parsing;
mod pieces;
mod stack;
mod strings;

use alloc::{vec, vec::Vec};

use crate::{Group, Host};

pub(crate) fn groups<H: Host>() -> Vec<Group<H>> {
    vec![
        stack::data(),
        stack::returns(),
        arithmetic::arithmetic(),
        arithmetic::logic(),
        compare::group(),
        double::mixed(),
        double::double(),
        pieces::group(),
        address::sizes(),
        address::steps(),
        memory::access(),
        memory::blocks(),
        parsing::group(),
        conditional::group(),
        strings::literals(),
        strings::characters(),
        output::group(),
        numeric::input(),
        numeric::output(),
        numeric::pictured(),
        control::structures(),
        control::execution(),
        defining::defining(),
        defining::dictionary(),
        compiler::group(),
        locals::group(),
    ]
}
