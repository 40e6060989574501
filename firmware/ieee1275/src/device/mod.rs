//! The device tree, its packages and their instances (clauses 3.2 to 3.6, 4.3 and 5.3.4 to 5.3.5).

mod address;
mod aliases;
mod cells;
mod chain;
pub mod config;
mod instance;
mod mapping;
mod method;
mod naming;
mod nodes;
mod package;
mod path;
pub mod property;
mod standard;
mod tree;
mod unit;
mod values;
mod vendor;
mod words;

use alloc::{collections::BTreeSet, string::String, vec::Vec};
use core::cell::RefCell;

use okvm_forth::{Error, Result, Span};

pub use address::{UnitAddress, pop_wide, push_wide};
pub use aliases::{alias, set_alias, set_default_alias, withdraw_alias};
pub use cells::RootCells;
pub use chain::{close_dev, execute_method, open_dev, with_device};
pub use instance::{
    Ihandle, Instance, Instances, current, current_unit, set_state, with_state, within,
};
pub use mapping::{add_dma_methods, check_dma, map, mapping_at, unmap};
pub use method::{add_method, add_methods, add_trivial_open};
pub use naming::package_path;
pub use nodes::{add_node, standard_node};
pub use package::{
    active, call, call_method, call_parent, close_package, finish_device, has_method, interpose,
    new_device, open_support, parent, select,
};
pub use path::{find, find_package};
pub use standard::{add_cpus, open_as_chosen};
pub use tree::{Node, Phandle, Tree};
pub use unit::add_unit_methods;
pub use words::pop_phandle;
pub(crate) use {
    aliases::{check_alias, replacement},
    chain::{enter_dev, execute_method_of},
    instance::{
        create as create_instance, destroy as destroy_instance, instance_item, new_instance_item,
    },
    mapping::mappings,
    method::find_method,
    naming::{instance_path, node_name, probe_path},
    package::{Overseer, resume_device, set_args},
    path::canonical,
    unit::decode as decode_unit,
    values::{property_copy, set_property},
    vendor::{free as free_by_address, note_use as note_vendor_use, take_uses as take_vendor_uses},
};

use crate::{Firmware, machine::Region};

/// What lasts between the calls that make and open packages.
#[derive(Default)]
pub(crate) struct Packages {
    /// The active package.
    active: Option<Phandle>,
    /// The packages, with their arguments, that the running `open` has asked to interpose.
    interposed: Vec<(Phandle, String)>,
    /// Why a support package last failed to open. An FCode driver can only return false for it.
    open_failure: Option<Error>,
    pub(crate) overseer: Option<Overseer>,
    /// The aliases that a quirk has withdrawn, each with the path that takes its place.
    withdrawn: Vec<(String, String)>,
    arrays: values::Arrays,
    /// The vendors' words and methods that the driver under check has used.
    vendor_uses: RefCell<BTreeSet<String>>,
    /// What is mapped, oldest first.
    mappings: RefCell<Vec<(Span, Region)>>,
}

pub(crate) fn install(f: &mut Firmware) -> Result {
    words::install(f);
    standard::create(f)
}
