//! `/openprom/client-services`: the client services as methods, as Sun's and FirmWorks' firmware
//! has them for boot blocks and drivers. A service's first argument is on top of the stack.

use alloc::vec::Vec;

use okvm_forth::{Result, throw};

use super::{
    AddressSpace, Call, Convention, Target,
    services::{self, Answer},
};
use crate::{Firmware, device, fcode};

/// Each service that returns, and has a fixed number of arguments: that, and how many results.
const SERVICES: [(&str, usize, usize); 21] = [
    ("test", 1, 1),
    ("peer", 1, 1),
    ("child", 1, 1),
    ("parent", 1, 1),
    ("instance-to-package", 1, 1),
    ("getproplen", 2, 1),
    ("getprop", 4, 1),
    ("nextprop", 3, 1),
    ("setprop", 4, 1),
    ("canon", 3, 1),
    ("finddevice", 1, 1),
    ("instance-to-path", 3, 1),
    ("package-to-path", 3, 1),
    ("open", 1, 1),
    ("close", 1, 0),
    ("read", 3, 1),
    ("write", 3, 1),
    ("seek", 3, 1),
    ("claim", 3, 1),
    ("release", 2, 0),
    ("milliseconds", 0, 1),
];

/// Forth's addresses are physical ones, and its numbers here are those of 32-bit FCode.
const FORTH: Convention = Convention {
    cells: fcode::DEFAULT_DIALECT,
    space: AddressSpace {
        registers: [0; 5],
        translate: |_, _, physical| Some(Target { physical, len: 1 << 32, writable: true }),
    },
};

fn serve(f: &mut Firmware, service: &str, arguments: usize, returns: usize) -> Result {
    device::note_vendor_use(f, "/openprom/client-services");
    let pop = |_| f.stack.pop().map(|item| FORTH.cells.signed(item));
    let args = (0..arguments).map(pop).collect::<Result<Vec<_>>>()?;
    match services::perform(f, &Call::without_array(FORTH, service, args, returns))? {
        Answer::Results(results) => f.stack.push_all(&results),
        _ => Ok(()),
    }
}

pub(super) fn add_node(f: &mut Firmware) -> Result {
    let openprom = device::standard_node(&f.host.tree, "openprom");
    let node = device::add_node(f, openprom, "client-services")?;
    for (service, arguments, returns) in SERVICES {
        device::add_method(f, node, service, move |f| {
            if device::current(f).is_ok_and(|instance| instance.package == node) {
                throw!(UNSUPPORTED, "client-services does not open; use find-method on it");
            }
            serve(f, service, arguments, returns)
        });
    }
    Ok(())
}
