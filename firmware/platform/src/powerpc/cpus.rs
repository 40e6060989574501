//! The `/cpus` node and its processors, after the PowerPC binding.

use okvm_forth::Result;
use okvm_ieee1275::{Firmware, device};
use okvm_powerpc::Model;

/// The 32-bit model's time base counts its bus's clock.
const BUS_CYCLES_PER_TICK: u32 = 4;

/// A platform's processor.
#[derive(Clone, Copy)]
pub(crate) struct Cpu {
    pub(crate) model: Model,
    /// What its nodes are called.
    pub(crate) name: &'static str,
    pub(crate) time_base_hz: u32,
}

pub(super) fn add_nodes(f: &mut Firmware, Cpu { model, name, time_base_hz }: Cpu) -> Result {
    let clock = u32::try_from(f.host.machine.clock_rate()).unwrap_or(u32::MAX);
    device::add_cpus(f, name, |cpu, id| {
        cpu.set_int("cpu-version", model.pvr)
            .set_int("clock-frequency", clock)
            .set_int("timebase-frequency", time_base_hz)
            .set_int("d-cache-block-size", model.cache_block_size)
            .set_int("i-cache-block-size", model.cache_block_size)
            .set_int("reservation-granule-size", model.cache_block_size);
        if model.is_64_bit {
            cpu.set("64-bit", []).set_int("ibm,ppc-interrupt-server#s", id);
        } else {
            cpu.set_int("bus-frequency", BUS_CYCLES_PER_TICK * time_base_hz);
        }
    })
}
