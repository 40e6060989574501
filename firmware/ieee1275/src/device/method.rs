//! A package's methods (clause 3.2.2.1): adding those that are written in Rust, and finding one.

use alloc::rc::Rc;

use okvm_forth::{Result, Xt, throw};

use super::Phandle;
use crate::Firmware;

/// Gives a package a method that is written in Rust.
pub fn add_method(
    f: &mut Firmware,
    node: Phandle,
    name: &'static str,
    run: impl Fn(&mut Firmware) -> Result + 'static,
) {
    f.add_closure(f.host.tree[node].methods, name, run);
}

/// A method that is written in Rust over a device's shared state.
type Method<T> = (&'static str, fn(&mut Firmware, &T) -> Result);

/// Gives a package methods that all work on `shared`.
pub fn add_methods<T: ?Sized + 'static>(
    f: &mut Firmware,
    node: Phandle,
    shared: Rc<T>,
    methods: &[Method<T>],
) {
    for &(name, run) in methods {
        let shared = shared.clone();
        add_method(f, node, name, move |f| run(f, &shared));
    }
}

/// Gives a package that has nothing to prepare its `open` and `close` (clause 3.6.1).
pub fn add_trivial_open(f: &mut Firmware, node: Phandle) {
    add_method(f, node, "open", |f| f.stack.push(true));
    add_method(f, node, "close", |_| Ok(()));
}

pub(crate) fn find_method(f: &Firmware, node: Phandle, name: &str) -> Option<Xt> {
    f.dictionary.find_in(f.host.tree[node].methods, name)
}

/// Runs `work` on top of the stack, and then drops whatever it left there.
pub(super) fn balanced<T>(
    f: &mut Firmware,
    work: impl FnOnce(&mut Firmware) -> Result<T>,
) -> Result<T> {
    let depth = f.stack.depth();
    let result = work(f)?;
    if f.stack.depth() < depth {
        throw!(STACK_UNDERFLOW, "stack underflow: a method left too few results");
    }
    f.stack.set_depth(depth);
    Ok(result)
}
