//! Instance chains (clauses 3.2.3.1, 4.3.1 and 4.3.2): opening the nodes along a path, and closing
//! them again.
//!
//! A bus is opened before its child is looked for, so its `open` may make that child.

use alloc::{vec, vec::Vec};
use core::mem;

use okvm_forth::{Result, throw};

use super::{
    Ihandle, Phandle, call_method, close_package, find_method, instance, package,
    path::{self, MAX_CHAIN, Step},
    select,
};
use crate::Firmware;

/// The instances that are open so far along a path.
#[derive(Default)]
struct Chain {
    /// The last of them.
    top: Option<Ihandle>,
    /// How many of the path's steps they stand for.
    steps: usize,
    /// How many they are, with those that were interposed.
    len: usize,
}

impl Chain {
    /// Makes a step's instance below the chain, and its node the active package.
    fn link(&self, f: &mut Firmware, step: &Step) -> Result<Ihandle> {
        let handle = instance::create(f, step.node, self.top, &step.args)?;
        let instance = f.host.instances.get_mut(handle)?;
        instance.unit = step.unit.clone().or(instance.unit.take());
        instance.interposed = step.interposed;
        select(f, Some(step.node));
        Ok(handle)
    }

    /// Opens a step and what it interposes, and gives the last of those. A node that only holds
    /// others needs no methods to be passed.
    fn open(&mut self, f: &mut Firmware, step: Step, is_passed: bool) -> Result<Ihandle> {
        let (mut next, mut waiting) = (step, vec![]);
        loop {
            if self.len >= MAX_CHAIN {
                throw!(NO_MEMORY, "a path opens at most {MAX_CHAIN} instances");
            }
            let instance = self.link(f, &next)?;
            if !is_passed || next.interposed || find_method(f, next.node, "open").is_some() {
                package::open(f, instance)?;
            }
            (self.top, self.len) = (Some(instance), self.len + 1);
            waiting.extend(mem::take(&mut f.host.packages.interposed).into_iter().rev());
            match waiting.pop() {
                Some((node, args)) => next = Step { args, interposed: true, ..Step::to(node) },
                None => return Ok(instance),
            }
        }
    }

    /// Makes the chain stand for exactly these steps.
    fn reach(&mut self, f: &mut Firmware, steps: &[Step]) -> Result {
        if steps.len() < self.steps {
            self.close(f)?;
        }
        for step in &steps[self.steps..] {
            self.open(f, step.clone(), true)?;
            self.steps += 1;
        }
        Ok(())
    }

    /// Opens all steps but the last, which it gives.
    fn approach(&mut self, f: &mut Firmware, mut steps: Vec<Step>) -> Result<Step> {
        let Some(last) = steps.pop() else { throw!(NOT_FOUND) };
        self.reach(f, &steps).map(|()| last)
    }

    /// The same for the steps of a device specifier.
    fn follow(&mut self, f: &mut Firmware, specifier: &str) -> Result<Step> {
        let steps = path::resolve(f, specifier, |f, steps| self.reach(f, steps))?;
        self.approach(f, steps)
    }

    /// Calls a method in an instance of `last` that is not opened, and closes the chain.
    fn execute(&mut self, f: &mut Firmware, last: &Step, method: &str) -> Result {
        let instance = self.link(f, last)?;
        let result = call_method(f, instance, method);
        instance::destroy(f, instance);
        result.and_then(|()| self.close(f))
    }

    fn close(&mut self, f: &mut Firmware) -> Result {
        mem::take(self).top.map_or(Ok(()), |top| close_dev(f, top))
    }
}

/// Lends `work` a new chain, which is closed if that fails. The active package is as before.
fn with_chain<T>(
    f: &mut Firmware,
    work: impl FnOnce(&mut Firmware, &mut Chain) -> Result<T>,
) -> Result<T> {
    let (active, wordlist) = (f.host.packages.active, f.dictionary.current);
    let (interposed, mut chain) = (mem::take(&mut f.host.packages.interposed), Chain::default());
    let result = work(f, &mut chain).or_else(|error| {
        // The first failure is the one to report.
        let _ = f.catch(|f| chain.close(f))?;
        Err(error)
    });
    f.host.packages.interposed = interposed;
    (f.host.packages.active, f.dictionary.current) = (active, wordlist);
    result
}

/// `open-dev`. The error says why the device did not open.
pub fn open_dev(f: &mut Firmware, specifier: &str) -> Result<Ihandle> {
    with_chain(f, |f, chain| chain.follow(f, specifier).and_then(|last| chain.open(f, last, false)))
}

/// As [`open_dev`], but the last node is opened only if `opens` says so and it has an `open`. Tells
/// whether it was.
pub(crate) fn enter_dev(f: &mut Firmware, specifier: &str, opens: bool) -> Result<(Ihandle, bool)> {
    with_chain(f, |f, chain| {
        let last = chain.follow(f, specifier)?;
        match opens && find_method(f, last.node, "open").is_some() {
            true => Ok((chain.open(f, last, false)?, true)),
            false => Ok((chain.link(f, &last)?, false)),
        }
    })
}

/// `close-dev`. The whole chain is closed even if a `close` fails.
pub fn close_dev(f: &mut Firmware, instance: Ihandle) -> Result {
    f.host.instances.get(instance)?;
    let chain: Vec<Ihandle> =
        f.host.instances.chain(Some(instance)).map(|(handle, _)| handle).collect();
    chain.into_iter().map(|handle| close_package(f, handle)).fold(Ok(()), Result::and)
}

/// `execute-device-method`: calls a method of a node that is not opened, though its parents are.
pub fn execute_method(f: &mut Firmware, specifier: &str, method: &str) -> Result {
    with_chain(f, |f, chain| {
        chain.follow(f, specifier).and_then(|last| chain.execute(f, &last, method))
    })
}

/// The same for a node, which need not be the only one with its path.
pub(crate) fn execute_method_of(f: &mut Firmware, node: Phandle, method: &str) -> Result {
    with_chain(f, |f, chain| {
        let last = chain.approach(f, path::steps_to(&f.host.tree, node))?;
        chain.execute(f, &last, method)
    })
}

/// Runs `work` on a device that is open for just that long.
pub fn with_device<T>(
    f: &mut Firmware,
    specifier: &str,
    work: impl FnOnce(&mut Firmware, Ihandle) -> Result<T>,
) -> Result<T> {
    let instance = open_dev(f, specifier)?;
    let result = work(f, instance);
    let closed = close_dev(f, instance);
    result.and_then(|value| closed.map(|()| value))
}
