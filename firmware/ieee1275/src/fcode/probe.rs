//! Evaluates a card's FCode for its bus (clause 3.6.4's `probe-self`), and clears up after it.

use alloc::{collections::BTreeSet, format, vec::Vec};

use okvm_forth::{Behavior, Dialect, Result, Span, Wordlist, Xt, throw};

use super::{
    before::{Before, CARD_OWNERS},
    evaluate, guard, inspect,
};
use crate::{
    Firmware,
    console::printable,
    device::{self, Phandle},
    monitor::is_time_out,
};

/// Evaluates a card's FCode in the node that the caller has started with `new_device`, and tells
/// whether that went well. Either way the node is current again afterwards, for the caller to
/// finish, and has `fallback_name` if the program gave it none.
///
/// A program that fails is reported on the console. Its node keeps its properties and gets a
/// `status` of "fail"; whatever else it made is removed. Mappings are the bus's to undo.
pub fn probe(f: &mut Firmware, bytes: Span, dialect: Dialect, fallback_name: &str) -> Result<bool> {
    contain(f, fallback_name, |f| evaluate(f, bytes, dialect))
}

pub(super) fn contain(
    f: &mut Firmware,
    fallback_name: &str,
    load: impl FnOnce(&mut Firmware) -> Result,
) -> Result<bool> {
    let own = f.host.instances.chain(f.host.my_self).next().filter(|(_, open)| open.probing);
    let Some((instance, node, parent)) = own.map(|(at, open)| (at, open.package, open.parent))
    else {
        throw!(CONTROL_MISMATCH, "there is no new-device for the FCode to fill");
    };
    let watched = inspect::begin(f, node);
    let (before, first_word) = (Before::now(f, instance), f.define("", Behavior::Marker)?);

    let outcome = guard::run(f, Some((node, fallback_name.into())), &[instance], load);

    // The run ends here, and its last message needs the program's words.
    if let Some(error) =
        outcome.result.as_ref().err().filter(|&it| is_time_out(&*f.host.machine, it))
    {
        return Err(error.clone());
    }
    let watched = watched.map(|given| (given, inspect::observe(f, &before, &outcome)));
    before.cancel_alarms(f);
    finish_others(f, &before)?;
    if outcome.result.is_err() {
        undo(f, &before, node, first_word)?;
    }
    // A card with several devices finishes the first one itself.
    if before.is_open(f) {
        f.host.my_self = Some(instance);
        device::select(f, Some(node));
    } else {
        f.host.my_self = parent;
        device::resume_device(f, node)?;
    }
    if let Err(error) = &outcome.result {
        let cause = printable(error.message().as_bytes());
        f.host.tree[node].set_string("status", &format!("fail-{cause}"));
        let path = printable(device::probe_path(f, node)?.as_bytes());
        let lines: Vec<_> =
            outcome.backtrace.split("\n  ").map(|it| printable(it.as_bytes())).collect();
        // A card that fails takes one line, unless there is advice for it.
        if error.has_advice() {
            f.print_line(&format!("{path}: {cause}"))?;
            lines[1..].iter().try_for_each(|line| f.print_line(&format!("  {line}")))?;
        } else {
            f.print_line(&format!("{path}: {cause}{}", lines.join("; ")))?;
        }
    }
    if outcome.result.is_ok() && outcome.taken != 0 {
        let (path, taken) = (printable(device::probe_path(f, node)?.as_bytes()), outcome.taken);
        f.print_line(&format!("Warning: {path}: the FCode underflows the stack by {taken}"))?;
    }
    watched.map_or(Ok(()), |(given, run)| inspect::end(f, node, &given, run))?;
    Ok(outcome.result.is_ok())
}

/// Finishes the nodes that the program started and did not finish.
fn finish_others(f: &mut Firmware, before: &Before) -> Result {
    for instance in before.new_instances(f) {
        if f.host.instances.get(instance).is_ok_and(|open| open.probing) {
            f.host.my_self = Some(instance);
            device::finish_device(f)?;
        }
    }
    Ok(())
}

/// Takes back the instances, nodes, words and memory of a program that failed.
fn undo(f: &mut Firmware, before: &Before, node: Phandle, first_word: Xt) -> Result {
    let opened = before.new_instances(f);
    // Another driver's `close` stops its device. The card's own may hang as the rest of it did.
    let foreign = |f: &Firmware, open| f.host.instances.get(open).is_ok_and(|at| at.package < node);
    guard::run(f, None, &opened, |f| {
        for &instance in &opened {
            if foreign(f, instance) {
                f.catch(|f| device::close_package(f, instance))?.ok();
            }
        }
        Ok(())
    });
    before.new_instances(f).into_iter().for_each(|open| device::destroy_instance(f, open));

    let tree = &mut f.host.tree;
    let made: Vec<_> = tree.subtree(Phandle::ROOT).filter(|&other| other >= node).collect();
    let mut lists: BTreeSet<_> = made.iter().map(|&other| tree[other].methods).collect();
    made.into_iter().filter(|&other| other != node).for_each(|other| tree.remove(other));
    for block in CARD_OWNERS.map(|owner| before.new_blocks(f, owner)).concat() {
        f.pool.release(block.addr);
    }

    // Rust code that the program called may have made words that outlive it.
    lists.extend([Wordlist::FORTH].into_iter().chain(f.host.fcode.tokens.private));
    let is_its = |word: &okvm_forth::Word<_>| match word.behavior {
        Behavior::Closure(_) => lists.contains(&word.list) && word.doc.is_none(),
        _ => word.doc.is_none(),
    };
    let its: Vec<_> =
        f.dictionary.since(first_word).filter(|(_, word)| is_its(word)).map(|at| at.0).collect();
    if its.len() == f.dictionary.since(first_word).count() && f.forget(first_word).is_ok() {
        return Ok(());
    }
    its.into_iter().try_for_each(|xt| f.dictionary.word_mut(xt).map(|word| word.visible = false))
}
