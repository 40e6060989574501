//! The functions that Sun and FirmWorks added and drivers use, and that only FCode reaches.

use okvm_forth::{Builtin, Owner, Result, Width, throw, word};

use super::messages::{self, Kind};
use crate::{Firmware, System, device};

fn new_instance(f: &mut Firmware) -> Result {
    let (args, package) = (f.pop_text()?, device::active(f)?);
    f.host.my_self = Some(device::create_instance(f, package, f.host.my_self, &args)?);
    Ok(())
}

fn destroy_instance(f: &mut Firmware) -> Result {
    let open = device::current(f)?;
    let (parent, probing) = (open.parent, open.probing);
    let Some(instance) = f.host.my_self.filter(|_| !probing) else {
        throw!(CONTROL_MISMATCH, "only finish-device ends what new-device began");
    };
    super::guard::check_not_guarded(f, instance)?;
    device::destroy_instance(f, instance);
    f.host.my_self = parent;
    Ok(())
}

fn lock(f: &mut Firmware, locked: bool) -> Result {
    f.host.timer.locked = locked;
    Ok(())
}

/// Shipped ROMs read on to the null that Sun's and FirmWorks' kernels leave. The standard allows 256
/// bytes in all.
fn pack(f: &mut Firmware) -> Result {
    let (addr, text) = (f.stack.pop_addr()?, f.stack.pop_span()?);
    f.pack(text, addr)?;
    if text.len < 255 {
        f.memory.store(addr.offset(text.len + 1), Width::Byte, 0)?;
    }
    Ok(())
}

/// The standard's functions that forgive FCode what vendors' kernels forgive it.
pub(super) const LENIENT: &[Builtin<System>] = &[
    word("free-mem", "addr len --", "Free what alloc-mem gave", |f| {
        device::free_by_address(f, "free-mem", Owner::User)
    }),
    word("pack", "addr1 len addr2 -- pstr", "Store a counted string and a null", pack),
];

pub(super) const WORDS: &[Builtin<System>] = &[
    word("lock[", "--", "Hold back alarms", |f| lock(f, true)),
    word("]unlock", "--", "Let alarms run again", |f| lock(f, false)),
    word("new-instance", "args len --", "Enter a new instance, without opening it", new_instance),
    word("destroy-instance", "--", "Leave and free that instance", destroy_instance),
    word("set-default-unit", "--", "Take this instance's unit address from reg", |f| {
        device::current(f).map(|open| open.unit = None)
    }),
    word("cmn-fatal[", "--", "Begin a fatal error", |f| messages::begin(f, Kind::Fatal)),
    word("cmn-error[", "--", "Begin an error", |f| messages::begin(f, Kind::Error)),
    word("cmn-warn[", "--", "Begin a warning", |f| messages::begin(f, Kind::Warning)),
    word("cmn-note[", "--", "Begin a notice", |f| messages::begin(f, Kind::Notice)),
    word("cmn-type[", "--", "Begin a plain message", |f| messages::begin(f, Kind::Plain)),
    word("cmn-append", "... format len --", "Add to the message", messages::append),
    word("]cmn-end", "... format len --", "Add to the message, and show it", messages::end),
];
