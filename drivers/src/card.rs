//! Makes a plug-in card's node from its FCode, on any bus (clause 4.2.2). Whatever is wrong with a
//! card costs only that node.

use alloc::{format, string::String, vec::Vec};

use okvm_abi::link::CardDialect;
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle, UnitAddress},
    forth::{Result, throw},
};

/// Where a card is, and how to probe it.
pub(crate) struct Slot<'a> {
    pub(crate) bus: Phandle,
    pub(crate) address: UnitAddress,
    /// What `my-args` gives the program.
    pub(crate) args: &'a str,
    /// What messages call it.
    pub(crate) label: String,
    pub(crate) dialect: CardDialect,
}

/// What a node gets if its program does not make it, so that it still has a path.
pub(crate) struct Fallback {
    pub(crate) name: String,
    pub(crate) reg: Vec<u8>,
}

pub(crate) struct Probed {
    pub(crate) node: Phandle,
    /// Its program ran to the end.
    pub(crate) is_sound: bool,
}

pub(crate) fn complain(f: &mut Firmware, label: &str, cause: &str) -> Result {
    f.fresh_line()?;
    f.print_line(&format!("{label}: {cause}"))
}

/// Makes a child of the slot's bus, has `describe` give it the bus's properties, and evaluates
/// `program` in it. If the program could not be read, the node is only marked as failed.
pub(crate) fn probe(
    f: &mut Firmware,
    slot: &Slot,
    program: Result<Vec<u8>>,
    describe: impl FnOnce(&mut Firmware, Phandle),
    fallback: Fallback,
) -> Result<Probed> {
    let active = device::active(f).ok();
    let probed = within_bus(f, slot.bus, |f| {
        device::select(f, Some(slot.bus));
        let node = device::new_device(f)?;
        let instance = f.host.my_self;
        f.host.tree[node].probe_address = slot.address.clone();
        device::current(f)?.args = slot.args.into();
        describe(f, node);
        let outcome = f.catch(|f| evaluate(f, slot, &program?)).and_then(|outcome| outcome);
        let made = &mut f.host.tree[node];
        if made.property("name").is_none() {
            made.set_string("name", &fallback.name);
        }
        if made.property("reg").is_none() {
            made.set("reg", fallback.reg);
        }
        if outcome.is_err() {
            made.set_string("status", "fail");
        }
        f.host.my_self = instance;
        device::finish_device(f)?;
        match outcome {
            Err(error) if error.escapes() => Err(error),
            Err(error) => complain(f, &slot.label, &error.message())
                .map(|()| Probed { node, is_sound: false }),
            Ok(()) => Ok(Probed { node, is_sound: true }),
        }
    });
    device::select(f, active);
    probed
}

fn evaluate(f: &mut Firmware, _slot: &Slot, program: &[u8]) -> Result {
    let Some(byte_load) = f.dictionary.builtin("byte-load") else { throw!(UNDEFINED, "byte-load") };
    f.with_block(program.len() as u32, |f, copy| {
        f.memory.write(copy.addr, program)?;
        f.stack.push_all(&[copy.addr.0.into(), 1])?;
        f.execute(byte_load)
    })
}

/// Runs `work` in an instance of `bus`: the current one if it is that, else one of its own.
fn within_bus<T>(
    f: &mut Firmware,
    bus: Phandle,
    work: impl FnOnce(&mut Firmware) -> Result<T>,
) -> Result<T> {
    if device::current(f).is_ok_and(|instance| instance.package == bus) {
        return device::within(f, f.host.my_self, work);
    }
    let path = device::package_path(f, bus)?;
    let instance = device::open_dev(f, &path)?;
    let result = device::within(f, Some(instance), work);
    // The card's program may have closed it already.
    let _ = device::close_dev(f, instance);
    result
}
