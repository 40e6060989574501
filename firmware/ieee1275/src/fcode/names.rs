//! `external`, `headers` and `headerless` at the prompt (clause 7.7): names that last only until
//! their package is finished.

use alloc::vec::Vec;

use okvm_forth::{Result, Xt};

use crate::{Firmware, device::Phandle};

/// Each change of mode: the first word that it holds for, and whether names are temporary.
#[derive(Default)]
pub(super) struct Names(Vec<(Xt, bool)>);

impl Names {
    fn temporary(&self) -> bool {
        self.0.last().is_some_and(|&(_, temporary)| temporary)
    }
}

/// Chooses whether the names of later words are temporary.
pub(super) fn set_temporary(f: &mut Firmware, temporary: bool) {
    let (first, names) = (f.dictionary.next_xt(), &mut f.host.fcode.names);
    names.0.truncate(names.0.partition_point(|&(xt, _)| xt < first));
    if names.temporary() != temporary {
        names.0.push((first, temporary));
    }
}

/// Runs an FCode program, which says for itself which of its names last.
pub(super) fn apart(f: &mut Firmware, work: impl FnOnce(&mut Firmware) -> Result) -> Result {
    let temporary = f.host.fcode.names.temporary();
    set_temporary(f, false);
    let result = work(f);
    set_temporary(f, temporary);
    result
}

/// Hides the temporary names of a package.
pub(super) fn drop_temporary(f: &mut Firmware, node: Phandle) -> Result {
    let (changes, methods) = (&f.host.fcode.names.0, f.host.tree[node].methods);
    let Some(&(first, _)) = changes.first() else { return Ok(()) };
    let is_temporary = |xt| changes[changes.partition_point(|&(from, _)| from <= xt) - 1].1;
    let words = f.dictionary.since(first).filter(|(_, word)| word.list == methods);
    let hidden: Vec<_> = words.map(|(xt, _)| xt).filter(|&xt| is_temporary(xt)).collect();
    hidden.into_iter().try_for_each(|xt| f.dictionary.word_mut(xt).map(|word| word.visible = false))
}
