//! Says why the processor cannot go on: the client has crashed, or does what is not modelled.

use alloc::{format, string::String};

use okvm_ieee1275::{Firmware, client::Event};
use okvm_powerpc::{Access, Registers, Stop, msr, real};

use super::{bus, translation::Side};

/// Why an access may not use an address.
fn nowhere(f: &Firmware, r: &Registers, access: Access, address: u64) -> String {
    let (ram, side) = (f.host.machine.ram(), Side::of(r, access));
    let Some(target) = bus::mapped(f, side, address) else {
        return format!("{address:#x}, which is not mapped");
    };
    let what = match target.physical {
        _ if access == Access::Store && !target.writable => "is mapped read-only".into(),
        at if ram.firmware().contains(&at) => "is the firmware's".into(),
        at if at >= ram.firmware().start => {
            format!("is not in the machine's {} MiB of RAM", ram.size() >> 20)
        }
        at if target.len < ram.firmware().start - at => {
            "runs into a page that it may not use".into()
        }
        _ => "runs into the firmware".into(),
    };
    match target.physical {
        own if own == real(address) => format!("{address:#x}, which {what}"),
        other => format!("{address:#x}, at the physical address {other:#x}, which {what}"),
    }
}

/// The event for a stop that ends a client's run. Leaves `pc` at the instruction that is the cause.
pub(super) fn explain(f: &Firmware, r: &mut Registers, stop: Stop) -> Event {
    use Event::{Crashed, Unmodelled};
    if let Stop::Translation { from, msr } = stop {
        // As if it had not run, so that `go` stops here again.
        (r.pc, r.msr) = (from, msr);
    }
    let text = bus::text_at(f, r);
    let nowhere = |access, address| nowhere(f, r, access, address);
    match stop {
        Stop::Fetch { address } => {
            Crashed(format!("it jumped to {}", nowhere(Access::Fetch, address)))
        }
        Stop::Load { address, .. } => {
            Crashed(format!("`{text}` reads {}", nowhere(Access::Load, address)))
        }
        Stop::Store { address, .. } => {
            Crashed(format!("`{text}` writes {}", nowhere(Access::Store, address)))
        }
        Stop::Alignment { address } => {
            Crashed(format!("`{text}` takes an alignment interrupt for {address:#x}"))
        }
        Stop::Trap => Crashed(format!("`{text}` traps")),
        Stop::Illegal { word } => Crashed(format!("illegal instruction {word:#010x}")),
        Stop::Privileged { .. } => Crashed(format!("`{text}` is privileged, and MSR.PR is set")),
        Stop::Unavailable { facility } => {
            let names = [(msr::FP, "FP"), (msr::VEC, "VEC"), (msr::VSX, "VSX")];
            let name = names.iter().find(|it| it.0 == facility).map_or("?", |it| it.1);
            Crashed(format!("`{text}` needs MSR.{name}, which is clear"))
        }
        Stop::Translation { .. } => Unmodelled(format!("`{text}` turns on address translation")),
        Stop::SystemCall { level: 1 } => {
            Unmodelled(format!("`{text}` makes the hypercall {:#x}", r.gpr[3]))
        }
        Stop::SystemCall { .. } => Unmodelled(format!("`{text}` takes a system call interrupt")),
        Stop::Spr { number, write } => {
            let verb = if write { "writes" } else { "reads" };
            Unmodelled(format!("`{text}` {verb} the special-purpose register {number}"))
        }
        _ => Unmodelled(format!("the instruction `{text}`")),
    }
}
