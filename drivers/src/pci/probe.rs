//! Probing: a node for each function, from its FCode or its header (PCI Bus Binding 2.1,
//! section 2.5).

use alloc::{rc::Rc, vec::Vec};

use okvm_abi::link::CardRom;
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle, UnitAddress},
    forth::{Result, Width::Doublet, throw},
};

use super::{
    address::{Address, Space},
    bar, bridge,
    config::{CACHE_LINE, COMMAND, ENABLES, Function},
    domain::Shared,
    header::{Header, Layout},
    interrupt, mapping, rom,
};
use crate::card::{self, Slot};

/// The processor's cache line, in the register's units of four bytes.
const CACHE_LINE_WORDS: u32 = 16;
const FAST_BACK_TO_BACK: u32 = 1 << 9;

/// Probes those functions of `slots` that have no node yet, and then assigns their addresses.
pub(super) fn probe_slots(
    f: &mut Firmware,
    domain: &Rc<Shared>,
    bus: u8,
    slots: impl IntoIterator<Item = u8>,
) -> Result {
    let mut found = Vec::new();
    let result = slots.into_iter().try_for_each(|slot| {
        for number in 0..8 {
            let header = Header::read(&*f.host.machine, Function::new(bus, slot, number));
            let is_new = |header: &Header| !domain.borrow().nodes.contains_key(&header.function);
            if let Some(header) = header.filter(is_new) {
                found.push(header);
                probe_function(f, domain, &header, rom_address(header.function), "")?;
            }
            if number == 0 && !header.is_some_and(|first| first.is_multifunction) {
                break;
            }
        }
        Ok(())
    });
    // The host bridge cannot take such cycles, so only a bus behind a bridge can have them.
    if bus != 0 && found.iter().all(Header::can_fast_back_to_back) {
        found.iter().for_each(|header| change_command(f, header.function, FAST_BACK_TO_BACK, 0));
    }
    assign(f, domain, &found);
    result
}

/// `probe-self`. A function that has a node gets a new one in its place.
pub(super) fn probe_self(
    f: &mut Firmware,
    domain: &Rc<Shared>,
    function: Function,
    fcode: Address,
    args: &str,
) -> Result {
    let Some(header) = Header::read(&*f.host.machine, function) else { return Ok(()) };
    let fcode = match fcode.space() {
        Space::Configuration => rom_address(Function::of(fcode.high)),
        Space::Io => throw!(BAD_NUMBER, "FCode cannot lie in I/O space, as {} does", fcode.text()),
        _ => fcode,
    };
    let old = domain.borrow().nodes.get(&function).copied();
    if let Some(old) = old {
        if header.layout == Layout::Bridge {
            throw!(UNSUPPORTED, "the bridge at {} has been probed", function.address().text());
        }
        f.host.tree.remove(old);
    }
    let result = probe_function(f, domain, &header, fcode, args);
    assign(f, domain, &[header]);
    result
}

fn assign(f: &mut Firmware, domain: &Shared, headers: &[Header]) {
    let domain = &mut *domain.borrow_mut();
    let with_node = |header: &Header| Some((header.function, *domain.nodes.get(&header.function)?));
    let functions: Vec<_> = headers.iter().filter_map(with_node).collect();
    domain.assign(&mut f.host.tree, &functions);
}

fn rom_address(function: Function) -> Address {
    Address { high: Space::Memory32.bits() | function.0 | u32::from(bar::ROM), low: 0 }
}

fn change_command(f: &Firmware, function: Function, set: u32, clear: u32) {
    let old = function.read(&*f.host.machine, COMMAND, Doublet);
    function.write(&*f.host.machine, COMMAND, Doublet, old & !clear | set);
}

/// Leaves a function decoding nothing, with its interrupt line and its timing set.
fn prepare(f: &Firmware, domain: &Shared, header: &Header) {
    if u32::from(header.command) & ENABLES != 0 {
        change_command(f, header.function, 0, ENABLES);
    }
    interrupt::write_line(&domain.borrow(), header);
    if header.layout == Layout::Bridge || header.min_grant != 0 {
        // A unit of the grant is 250 ns, or eight clocks.
        let latency = (8 * u32::from(header.min_grant)).clamp(32, 248);
        header.function.write(
            &*f.host.machine,
            CACHE_LINE,
            Doublet,
            latency << 8 | CACHE_LINE_WORDS,
        );
    }
}

fn probe_function(
    f: &mut Firmware,
    domain: &Rc<Shared>,
    header: &Header,
    fcode: Address,
    args: &str,
) -> Result {
    let function = header.function;
    prepare(f, domain, header);
    domain.borrow_mut().bars(header);
    let known = f.host.plan.card_roms.iter().find(|rom| Some(rom.0) == function.place());
    let other = CardRom { dialect: f.host.plan.other_cards, size: None };
    let CardRom { dialect, size } = known.map_or(other, |rom| rom.1);
    let program = match header.layout {
        Layout::Device => {
            let size = size.filter(|_| fcode == rom_address(function));
            rom::read(f, &mut domain.borrow_mut(), fcode, size).transpose()
        }
        _ => None,
    };
    let slot = Slot {
        bus: domain.borrow().buses[usize::from(function.bus())].node,
        address: UnitAddress(function.address().cells().into()),
        args,
        dialect,
        is_stand_in: function.place().is_some_and(|at| f.host.plan.stand_ins.contains(&at)),
    };
    let node = match program {
        Some(program) => add_with_fcode(f, domain, header, &slot, program)?,
        None => add_without_fcode(f, domain, header, slot)?,
    };
    let aliases = f.host.plan.aliases.iter().filter(|alias| Some(alias.1) == function.place());
    for (alias, _) in aliases.cloned().collect::<Vec<_>>() {
        let path = device::package_path(f, node)?;
        device::set_default_alias(f, &alias, &path)?;
    }
    Ok(())
}

fn add_with_fcode(
    f: &mut Firmware,
    domain: &Rc<Shared>,
    header: &Header,
    slot: &Slot,
    program: Result<rom::Program>,
) -> Result<Phandle> {
    let function = header.function;
    let image = program.as_ref().ok().and_then(|program| program.image);
    let describe = |f: &mut Firmware, node| {
        domain.borrow_mut().nodes.insert(function, node);
        header.describe(&mut f.host.tree[node]);
        if let Some(offset) = image {
            f.host.tree[node].set_int("fcode-rom-offset", offset);
        }
    };
    let reg = default_reg(domain, header);
    let fallback = card::Fallback { name: header.generic_name(), reg };
    let probed = card::probe(f, slot, program.map(|program| program.bytes), describe, fallback);
    change_command(f, function, 0, ENABLES);
    if !probed.as_ref().is_ok_and(|probed| probed.is_sound) {
        mapping::map_out_all(f, &mut domain.borrow_mut(), function)?;
    }
    probed.map(|probed| probed.node)
}

fn add_without_fcode(
    f: &mut Firmware,
    domain: &Rc<Shared>,
    header: &Header,
    slot: Slot,
) -> Result<Phandle> {
    let driver =
        domain.borrow().drivers.iter().find(|driver| driver.drives(header.vendor, header.device));
    let name = driver.map_or_else(|| header.generic_name(), |driver| driver.name.into());
    let node = device::add_node(f, slot.bus, &name)?;
    domain.borrow_mut().nodes.insert(header.function, node);
    f.host.tree[node].probe_address = slot.address;
    header.describe(&mut f.host.tree[node]);
    add_defaults(f, domain, header, node);
    let attached = match driver {
        Some(driver) => (driver.attach)(f, node, header.function),
        None if header.layout == Layout::Bridge => bridge::probe(f, domain, header.function, node),
        // It opens all the same, so that a driver can be loaded into an instance of it.
        None => {
            device::add_trivial_open(f, node);
            Ok(())
        }
    };
    attached.or_else(|error| card::fail(f, node, &error))?;
    Ok(node)
}

/// The properties that FCode would have made. A name that the node has is kept.
pub(super) fn add_defaults(f: &mut Firmware, domain: &Shared, header: &Header, node: Phandle) {
    let node = &mut f.host.tree[node];
    if node.property("name").is_none() {
        node.set_string("name", &header.generic_name());
    }
    node.set("compatible", header.compatible()).set("reg", default_reg(domain, header));
}

fn default_reg(domain: &Shared, header: &Header) -> Vec<u8> {
    header.reg(domain.borrow_mut().bars(header).iter().map(|bar| (bar.address, bar.size)))
}
