//! Makes a plug-in card's node from its FCode, on any bus (clause 4.2.4). Whatever is wrong with a
//! card costs only that node.

use alloc::{format, string::String, vec::Vec};

use okvm_abi::link::CardDialect;
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle, UnitAddress, property},
    fcode,
    forth::{ByteOrder, CellWidth, Dialect, Error, Result},
    timer,
};

/// Where a card is, and how to probe it.
pub(crate) struct Slot<'a> {
    pub(crate) bus: Phandle,
    pub(crate) address: UnitAddress,
    /// What `my-args` gives the program.
    pub(crate) args: &'a str,
    pub(crate) dialect: CardDialect,
    /// No hardware is there, so the program need not really wait for any.
    pub(crate) is_stand_in: bool,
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

/// Marks a node as failed, and tells the user why. An error that passes every `catch` goes on.
pub(crate) fn fail(f: &mut Firmware, node: Phandle, error: &Error) -> Result {
    let (path, cause) = (device::package_path(f, node)?, error.message());
    f.host.tree[node].set_string("status", &format!("fail-{cause}"));
    if error.escapes() { Err(error.clone()) } else { f.print_line(&format!("{path}: {cause}")) }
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
        f.host.tree[node].probe_address = slot.address.clone();
        device::current(f)?.args = slot.args.into();
        describe(f, node);
        let outcome = program.and_then(|program| evaluate(f, slot, program, &fallback.name));
        let made = &mut f.host.tree[node];
        for (name, value) in [("name", property::string(&fallback.name)), ("reg", fallback.reg)] {
            if made.property(name).is_none() {
                made.set(name, value);
            }
        }
        device::finish_device(f)?;
        if let Err(error) = &outcome {
            fail(f, node, error)?;
        }
        Ok(Probed { node, is_sound: outcome.unwrap_or(false) })
    });
    device::select(f, active);
    probed
}

fn evaluate(f: &mut Firmware, slot: &Slot, program: Vec<u8>, name: &str) -> Result<bool> {
    let dialect = Dialect {
        cells: if slot.dialect.wide_cells { CellWidth::Bits64 } else { CellWidth::Bits32 },
        order: if slot.dialect.little_endian { ByteOrder::Little } else { ByteOrder::Big },
    };
    f.with_block(program.len() as u32, |f, copy| {
        f.memory.write(copy.addr, &program)?;
        drop(program);
        timer::hurried(f, slot.is_stand_in, |f| fcode::probe(f, copy, dialect, name))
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
    device::close_dev(f, instance).and(result)
}
