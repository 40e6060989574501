//! The books of the PCI domain: its buses, the addresses that are free on each, and those that
//! its BARs have (PCI Bus Binding 2.1, sections 2.1 and 2.5).

use alloc::{
    collections::{BTreeMap, btree_map::Entry},
    rc::Rc,
    vec::Vec,
};
use core::{cell::RefCell, cmp::Reverse, ops::Range};

use okvm_abi::layout::{PCI_MEMORY_32, PCI_PORTS};
use okvm_ieee1275::{
    device::{Node, Phandle, Tree},
    forth::{RangeSet, Span},
    machine::Machine,
};

use super::{
    address::{Address, LOW, PREFETCHABLE, Space, decode_ranges, encode_ranges},
    bar::Bar,
    config::Function,
    header::Header,
};

/// The domain, as its buses' methods share it. No borrow lasts while Forth runs.
pub(super) type Shared = RefCell<Domain>;

/// What `map-in` has given out.
pub(super) struct Mapping {
    pub(super) span: Span,
    /// The BAR that it lies in, unless its address was absolute.
    pub(super) bar: Option<Address>,
}

/// The spaces that addresses come from: ports, memory below 4 GiB, and memory above.
pub(super) const SPACES: [Space; 3] = [Space::Io, Space::Memory32, Space::Memory64];

/// What the host bridge forwards of each of [`SPACES`].
pub(super) fn host_windows(machine: &dyn Machine) -> [Range<u64>; 3] {
    [PCI_PORTS, PCI_MEMORY_32, machine.ram().pci_memory_64(machine.physical_limit())]
}

/// A bridge's children get their addresses before its siblings. So that they leave room for
/// those that can only lie low, larger BARs than this lie high if they can.
const MODEST: u64 = 256 << 20;

pub(super) struct Bus {
    pub(super) node: Phandle,
    /// The bridge that leads to it.
    pub(super) bridge: Option<Function>,
    /// What is free in each of [`SPACES`].
    pub(super) free: [RangeSet; 3],
}

impl Bus {
    pub(super) fn new(node: Phandle, bridge: Option<Function>, windows: [Range<u64>; 3]) -> Self {
        let free = windows.map(|window| {
            let mut set = RangeSet::default();
            set.insert(window);
            set
        });
        Self { node, bridge, free }
    }

    /// Takes the lowest addresses that suit a BAR, for a `size` that is a power of two.
    fn take(&mut self, bar: Address, size: u64) -> Option<Range<u64>> {
        let choices: &[usize] = match bar.space() {
            Space::Io => &[0],
            // Nothing below 1 MiB is forwarded.
            _ if bar.high & LOW != 0 => &[],
            Space::Memory64 if self.bridge.is_none() => &[1, 2],
            // A bridge reaches above 4 GiB only with its prefetchable window.
            Space::Memory64 if bar.high & PREFETCHABLE == 0 => &[1],
            Space::Memory64 if size > MODEST => &[2, 1],
            Space::Memory64 => &[1, 2],
            _ => &[1],
        };
        choices.iter().find_map(|&space| {
            let region = self.free[space].iter().find_map(|free| {
                let mut start = free.start.checked_next_multiple_of(size)?;
                // Ports with bit 8 or 9 set are aliases of ISA's.
                if bar.space() == Space::Io && start & 0x300 != 0 {
                    start = start.next_multiple_of(0x400);
                }
                Some(start..start.checked_add(size)?).filter(|region| region.end <= free.end)
            })?;
            self.free[space].remove(region.clone()).then_some(region)
        })
    }

    fn give_back(&mut self, region: Range<u64>) {
        let space = [PCI_PORTS, PCI_MEMORY_32].iter().position(|all| all.contains(&region.start));
        self.free[space.unwrap_or(2)].insert(region);
    }
}

pub(super) struct Domain {
    pub(super) machine: Rc<dyn Machine>,
    pub(super) drivers: &'static [super::Driver],
    /// The buses, by number.
    pub(super) buses: Vec<Bus>,
    /// The node of each function that has been probed.
    pub(super) nodes: BTreeMap<Function, Phandle>,
    pub(super) mappings: Vec<Mapping>,
    bars: BTreeMap<Function, Vec<Bar>>,
}

impl Domain {
    pub(super) fn new(
        machine: Rc<dyn Machine>,
        host_bridge: Phandle,
        windows: [Range<u64>; 3],
        drivers: &'static [super::Driver],
    ) -> Self {
        Self {
            machine,
            drivers,
            buses: [Bus::new(host_bridge, None, windows)].into(),
            nodes: BTreeMap::new(),
            mappings: Vec::new(),
            bars: BTreeMap::new(),
        }
    }

    /// A function's BARs, which are sized the first time.
    pub(super) fn bars(&mut self, header: &Header) -> &[Bar] {
        match self.bars.entry(header.function) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Bar::size_all(&*self.machine, header)),
        }
    }

    /// The same, for a function that may be absent or not yet probed.
    fn bars_at(&mut self, function: Function) -> &mut [Bar] {
        if !self.bars.contains_key(&function)
            && usize::from(function.bus()) < self.buses.len()
            && let Some(header) = Header::read(&*self.machine, function)
        {
            self.bars(&header);
        }
        self.bars.get_mut(&function).map_or(&mut [], |bars| bars)
    }

    /// The BAR that a relocatable address names, whatever space it claims.
    pub(super) fn bar(&mut self, address: Address) -> Option<&mut Bar> {
        let bars = self.bars_at(Function::of(address.high));
        bars.iter_mut().find(|bar| bar.register() == address.high as u8)
    }

    fn is_mapped(&self, bar: Address) -> bool {
        self.mappings.iter().any(|mapping| mapping.bar == Some(bar))
    }

    /// Gives a BAR a region of at least `size` bytes. One that is mapped stays where it is.
    pub(super) fn place(&mut self, address: Address, size: u64) -> Option<Range<u64>> {
        let Bar { address, region: old, size: least, .. } = self.bar(address)?.clone();
        let size = size.max(least).checked_next_power_of_two()?;
        if old.as_ref().is_some_and(|old| old.end - old.start >= size || self.is_mapped(address)) {
            return old;
        }
        let bus = &mut self.buses[usize::from(Function::of(address.high).bus())];
        let region = bus.take(address, size)?;
        old.into_iter().for_each(|old| bus.give_back(old));
        self.set_region(address, Some(region.clone()));
        Some(region)
    }

    /// Takes back a BAR's temporary region, unless it is still mapped.
    pub(super) fn release(&mut self, address: Address) {
        let temporary = self.bar(address).filter(|bar| !bar.is_assigned);
        let region = temporary.and_then(|bar| bar.region.clone());
        if let Some(region) = region.filter(|_| !self.is_mapped(address)) {
            self.set_region(address, None);
            self.buses[usize::from(Function::of(address.high).bus())].give_back(region);
        }
    }

    fn set_region(&mut self, address: Address, region: Option<Range<u64>>) {
        let machine = self.machine.clone();
        if let Some(bar) = self.bar(address) {
            bar.region = region;
            bar.program(&*machine);
        }
    }

    /// Assigns addresses to these functions, and gives their nodes `assigned-addresses`.
    pub(super) fn assign(&mut self, tree: &mut Tree, functions: &[(Function, Phandle)]) {
        let mut wanted = Vec::new();
        for &(function, node) in functions {
            let sized = |bar: &Bar| (bar.address, bar.size.max(size_in_reg(&tree[node], bar)));
            wanted.extend(self.bars_at(function).iter().map(sized));
        }
        // The largest go first, so that alignment wastes nothing, but 64-bit BARs can go elsewhere.
        wanted.sort_by_key(|&(bar, size)| (bar.space() == Space::Memory64, Reverse(size)));
        for (address, size) in wanted {
            if self.place(address, size).is_some()
                && let Some(bar) = self.bar(address)
            {
                bar.is_assigned = true;
            }
        }
        for &(function, node) in functions {
            let value = encode_ranges(self.bars_at(function).iter().filter_map(Bar::assignment));
            // A node that was made by hand may stand beside the probed one.
            if let Some(&probed) = self.nodes.get(&function).filter(|&&probed| probed != node) {
                tree[probed].set("assigned-addresses", value.clone());
            }
            tree[node].set("assigned-addresses", value);
        }
    }
}

/// How much of a BAR's region a node says that it uses.
fn size_in_reg(node: &Node, bar: &Bar) -> u64 {
    let properties = ["reg", "alternate-reg"].into_iter().filter_map(|name| node.property(name));
    let entries = properties.flat_map(decode_ranges).filter(|(address, _)| {
        !address.is_absolute()
            && address.space() != Space::Configuration
            && address.high as u8 == bar.register()
    });
    entries.map(|(address, size)| address.low.saturating_add(size)).max().unwrap_or(0)
}
