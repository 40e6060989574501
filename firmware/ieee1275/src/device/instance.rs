//! Instances and their private data (clause 3.2.3).

use alloc::{collections::BTreeMap, rc::Rc, string::String};
use core::{any::Any, cell::RefCell};

use okvm_forth::{Addr, Cell, InstanceItem, IntoCell, Owner, Result, Span, throw};

use super::{
    Phandle, UnitAddress,
    tree::{Storage, Template},
};
use crate::Firmware;

/// The handles, which are given out in turn so that a stale one is noticed.
const IHANDLES: core::ops::Range<u32> = 0x6000_0000..0x7000_0000;
/// How many instances may be open at once.
const MAX_INSTANCES: usize = 16384;

/// Identifies an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ihandle(u32);

impl IntoCell for Ihandle {
    fn into_cell(self) -> Cell {
        self.0.into()
    }
}

/// An open package.
pub struct Instance {
    /// The package that it was made from.
    pub package: Phandle,
    /// The instance that opened it.
    pub parent: Option<Ihandle>,
    /// Its instance arguments.
    pub args: String,
    /// The unit address that its path gave, or else its node's when it was made.
    pub(crate) unit: Option<UnitAddress>,
    /// What `to my-space` has put in place of its node's.
    pub(crate) space: Option<u32>,
    /// It stands above its parent by interposition, and is no part of the path.
    pub(super) interposed: bool,
    /// `new-device` made it. Its data is the package's initial data.
    pub(crate) probing: bool,
    /// Its `close` is running, or is not to run.
    pub(crate) closing: bool,
    /// The index of the first item that was defined while it was current. It has the package's
    /// initial data of those, so a driver that is loaded into it starts as it would when probed.
    first_defined: Option<usize>,
    /// Its arguments in the window, once `my-args` has asked for them.
    args_copy: Option<Span>,
    /// Its data items by index. One that is filled with zeros is made at its first use.
    data: BTreeMap<u32, Addr>,
    /// The data of a package that is written in Rust.
    state: Option<Rc<dyn Any>>,
}

/// The open instances.
#[derive(Default)]
pub struct Instances {
    open: BTreeMap<Ihandle, Instance>,
    issued: u32,
}

impl Instances {
    /// The instance that a stack item or a client's cell stands for.
    pub(crate) fn ihandle(&self, item: Cell) -> Result<Ihandle> {
        let handle = Ihandle(item as u32);
        self.get(handle).map(|_| handle)
    }

    /// An instance, unless it has been closed.
    pub fn get(&self, handle: Ihandle) -> Result<&Instance> {
        match self.open.get(&handle) {
            Some(instance) => Ok(instance),
            None => not_open(handle),
        }
    }

    /// The same, to change it.
    pub fn get_mut(&mut self, handle: Ihandle) -> Result<&mut Instance> {
        self.open.get_mut(&handle).map_or_else(|| not_open(handle), Ok)
    }

    /// Every open instance.
    pub(crate) fn handles(&self) -> impl Iterator<Item = Ihandle> {
        self.open.keys().copied()
    }

    /// An instance, its parent, and so on, for as long as they are open.
    pub fn chain(&self, handle: Option<Ihandle>) -> impl Iterator<Item = (Ihandle, &Instance)> {
        let entry = |handle: Option<Ihandle>| Some((handle?, self.open.get(&handle?)?));
        // The bound only matters if handles have come full circle.
        core::iter::successors(entry(handle), move |(_, child)| entry(child.parent))
            .take(MAX_INSTANCES)
    }
}

fn not_open<T>(handle: Ihandle) -> Result<T> {
    throw!(BAD_ADDRESS, "{:#x} is not the ihandle of an open instance", handle.0)
}

/// Makes an instance, without opening it.
pub(crate) fn create(
    f: &mut Firmware,
    package: Phandle,
    parent: Option<Ihandle>,
    args: &str,
) -> Result<Ihandle> {
    f.need_room(args.len())?;
    let instances = &mut f.host.instances;
    if instances.open.len() >= MAX_INSTANCES {
        throw!(NO_MEMORY, "{MAX_INSTANCES} instances are open, which is the limit");
    }
    let handle = loop {
        instances.issued = (instances.issued + 1) % (IHANDLES.end - IHANDLES.start);
        let handle = Ihandle(IHANDLES.start + instances.issued);
        if !instances.open.contains_key(&handle) {
            break handle;
        }
    };
    let instance = Instance {
        package,
        parent,
        args: args.into(),
        unit: f.host.tree.unit(package),
        space: None,
        interposed: false,
        probing: false,
        closing: false,
        first_defined: None,
        args_copy: None,
        data: BTreeMap::new(),
        state: None,
    };
    instances.open.insert(handle, instance);
    for index in 0..f.host.tree[package].templates.len() {
        let template = f.host.tree[package].templates[index];
        if template.storage == Storage::Initialized {
            add_item(f, handle, index as u32, template).inspect_err(|_| destroy(f, handle))?;
        }
    }
    Ok(handle)
}

/// Frees an instance, without closing it.
pub(crate) fn destroy(f: &mut Firmware, handle: Ihandle) {
    if let Some(instance) = f.host.instances.open.remove(&handle) {
        let blocks = instance.data.into_values().chain(instance.args_copy.map(|copy| copy.addr));
        blocks.for_each(|addr| f.pool.release(addr));
    }
    if f.host.my_self == Some(handle) {
        f.host.my_self = None;
    }
}

/// The current instance.
pub fn current(f: &mut Firmware) -> Result<&mut Instance> {
    match f.host.my_self {
        Some(handle) => f.host.instances.get_mut(handle),
        None => throw!(UNSUPPORTED, "there is no current instance; open the device first"),
    }
}

/// `my-unit`
pub fn current_unit(f: &mut Firmware) -> Result<UnitAddress> {
    let instance = current(f)?;
    let (node, given) = (instance.package, instance.unit.clone());
    let tree = &f.host.tree;
    Ok(given.or_else(|| tree.unit(node)).unwrap_or_default().resized(tree.unit_cells(node)))
}

/// Runs `work` with another current instance.
pub fn within<T>(
    f: &mut Firmware,
    instance: Option<Ihandle>,
    work: impl FnOnce(&mut Firmware) -> Result<T>,
) -> Result<T> {
    let outer = core::mem::replace(&mut f.host.my_self, instance);
    let result = work(f);
    f.host.my_self = outer;
    result
}

/// Gives the current instance the data of a package that is written in Rust.
pub fn set_state<T: 'static>(f: &mut Firmware, state: T) -> Result {
    current(f)?.state = Some(Rc::new(RefCell::new(state)));
    Ok(())
}

/// Lends `work` what [`set_state`] gave the current instance.
pub fn with_state<T: 'static, R>(
    f: &mut Firmware,
    work: impl FnOnce(&mut Firmware, &mut T) -> Result<R>,
) -> Result<R> {
    let Some(state) =
        current(f)?.state.clone().and_then(|state| state.downcast::<RefCell<T>>().ok())
    else {
        throw!(UNSUPPORTED, "the current instance is not an open one of this package");
    };
    let Ok(mut state) = state.try_borrow_mut() else {
        throw!(UNSUPPORTED, "the instance is in use")
    };
    work(f, &mut state)
}

/// `my-args`. The window's copy stays where it is for as long as the arguments keep their length.
pub(super) fn args_in_window(f: &mut Firmware) -> Result<Span> {
    let instance = current(f)?;
    let (args, old) = (instance.args.clone(), instance.args_copy.take());
    let copy = super::values::refresh_copy(f, old, args.as_bytes())?;
    current(f)?.args_copy = Some(copy);
    Ok(copy)
}

pub(crate) fn new_instance_item(
    f: &mut Firmware,
    len: u32,
    initialized: bool,
) -> Result<InstanceItem> {
    let (package, storage) = match f.host.packages.active {
        Some(package) if initialized => (package, Storage::Initialized),
        Some(package) => (package, Storage::Zeroed),
        None => (Phandle::ROOT, Storage::Global),
    };
    let block = f.allocate(len, 1, Owner::Firmware)?;
    f.memory.fill(block.addr, len, 0)?;
    let index = f.host.tree[package].templates.len();
    if let Some(open) = current(f).ok().filter(|open| open.package == package) {
        open.first_defined.get_or_insert(index);
    }
    let templates = &mut f.host.tree[package].templates;
    templates.push(Template { block, storage });
    Ok(InstanceItem { package: package.0, index: templates.len() as u32 - 1 })
}

/// An item belongs to the nearest instance of its package, so a child's method may use its
/// parent's words. With no such instance, the initial value stands in.
pub(crate) fn instance_item(f: &mut Firmware, item: InstanceItem) -> Result<Addr> {
    let package = Phandle(item.package);
    let template = f.host.tree[package].templates[item.index as usize];
    let owner = f.host.instances.chain(f.host.my_self).find(|(_, open)| open.package == package);
    let has_own = |open: &Instance| {
        let is_defining = open.first_defined.is_some_and(|first| first <= item.index as usize);
        !open.probing && !is_defining && template.storage != Storage::Global
    };
    match owner.filter(|(_, open)| has_own(open)) {
        Some((handle, instance)) => match instance.data.get(&item.index) {
            Some(&addr) => Ok(addr),
            None => add_item(f, handle, item.index, template),
        },
        None => Ok(template.block.addr),
    }
}

fn add_item(f: &mut Firmware, handle: Ihandle, index: u32, template: Template) -> Result<Addr> {
    let block = f.allocate(template.block.len, 1, Owner::Firmware)?;
    f.host.instances.get_mut(handle)?.data.insert(index, block.addr);
    if template.storage == Storage::Initialized {
        f.memory.copy(template.block.addr, block.addr, block.len)?;
    } else {
        f.memory.fill(block.addr, block.len, 0)?;
    }
    Ok(block.addr)
}
