//! The KVM back end. The calling thread runs the first processor, keeps the time and attends to the
//! [`Handle`].

mod cpu;
mod devices;
mod interrupts;
mod kernel_watch;
mod kick;
mod secondary;
mod slots;

use std::{
    io,
    ops::ControlFlow,
    sync::{Arc, Mutex},
    thread,
};

use kvm_ioctls::VmFd;
use okvm_abi::layout::{HIGH_RAM_START, LOW_RAM_LIMIT};

use crate::{
    Error, Handle, Host, MachineSpec, Stop,
    breaking::Breaker,
    devices::{Access, Board, Offload},
    error::Context,
    load::load,
    memory::{self, Memory},
    probe,
    routes::Routes,
    vfio,
};
use cpu::{Cpu, Exit};
use devices::{Devices, lock};
use kernel_watch::KernelWatch;
use kick::Kick;
use secondary::Secondaries;
use slots::Slots;

/// One page and then three in the PCI hole, which older Intel processors need to run without paging.
const IDENTITY_MAP_ADDRESS: u64 = 0xFFFB_C000;
const TSS_ADDRESS: usize = 0xFFFB_D000;
/// GRUB stops the floppy motor here, just before the triple fault of its `reboot`.
const FLOPPY_CONTROL_PORT: u16 = 0x3F2;

pub(crate) fn run(spec: &MachineSpec, handle: &Handle, host: &mut dyn Host) -> Result<Stop, Error> {
    let mut machine = Machine::new(spec, handle)?;
    let stop = machine.run(handle, host);
    let _ = machine.board.link.empty_journal(host);
    stop
}

/// The fields drop in order, so the virtual machine is gone before the memory that it maps.
struct Machine {
    first: First,
    /// The other processors, until the run gives them their threads.
    others: Vec<Cpu>,
    vm: Arc<VmFd>,
    routes: Arc<Routes>,
    slots: Slots,
    board: Board,
    memory: Memory,
}

/// The first processor, and what watches it.
struct First {
    cpu: Cpu,
    last_port: u16,
    kernel_watch: KernelWatch,
    breaker: Breaker,
}

impl Machine {
    fn new(spec: &MachineSpec, handle: &Handle) -> Result<Self, Error> {
        let kvm = probe::open_kvm()?;
        let limit = cpu::physical_limit(&kvm)?;
        if spec.ram.high().end > limit {
            let (bits, most) = (limit.ilog2(), (limit - HIGH_RAM_START + LOW_RAM_LIMIT) >> 30);
            let cause = format!("this processor's {bits} address bits reach at most {most} GiB");
            return Err(Error::Memory { mib: spec.ram.size() >> 20, cause });
        }
        let memory = memory::allocate(spec.ram, None)?;
        let vm = loop {
            match kvm.create_vm() {
                Err(error) if error.errno() == libc::EINTR => {}
                result => break result.map_err(cannot_create)?,
            }
        };
        // Memory comes first: after the interrupt controllers, adding a slot waits milliseconds
        // for a grace period in the kernel.
        let slots = Slots::new(&vm, &memory, spec.ram)?;
        vm.set_identity_map_address(IDENTITY_MAP_ADDRESS).to("prepare KVM for real mode")?;
        vm.set_tss_address(TSS_ADDRESS).to("prepare KVM for real mode")?;
        vm.create_irq_chip().to("create KVM's interrupt controllers")?;
        let cpu = Cpu::new(&kvm, &vm, 0, spec.ram)?;
        let others = (1..spec.cpus).map(|id| Cpu::new(&kvm, &vm, id, spec.ram));
        let others = others.collect::<Result<_, _>>()?;
        load(&memory, spec, cpu.tsc_khz(), limit)?;
        let offload = if spec.cpus > 1 { Offload::Always } else { Offload::UnlessPolled };
        let mut board = Board::new(spec, &memory, handle, offload)?;
        let (vm, routes) = (Arc::new(vm), Arc::default());
        let cards = spec.host_cards();
        vfio::plug(&cards, &vm, &routes, &memory, &mut board.pci, |at| spec.is_multifunction(at))?;
        let (kernel_watch, breaker) = (KernelWatch::new(spec.ram), Breaker::new(spec.ram));
        let first = First { cpu, last_port: 0, kernel_watch, breaker };
        Ok(Self { first, others, vm, routes, slots, board, memory })
    }

    fn run(&mut self, handle: &Handle, host: &mut dyn Host) -> Result<Stop, Error> {
        let Self { first, others, vm, routes, slots, board, memory } = self;
        let mut kick = Kick::new(first.cpu.fd())?;
        let _attached = handle.attach(kick.waker());
        let devices = Mutex::new(Devices::new(board, host, vm, slots));
        thread::scope(|scope| {
            let others =
                Secondaries::start(scope, std::mem::take(others), &devices, memory, &kick)?;
            while !handle.take_stop() {
                if let Some(ending) = others.ending() {
                    return ending;
                }
                let mut shared = lock(&devices);
                if handle.take_power_button() && shared.board.power.press_button().is_break() {
                    return Ok(Stop::PoweredOff);
                }
                first.pass_break(handle, shared.board)?;
                others.set_paused(handle.is_paused());
                if handle.is_paused() {
                    drop(shared);
                    handle.doze_if_paused(first.breaker.due);
                    continue;
                }
                shared.settle()?;
                let next_tick = shared.tick(routes)?;
                drop(shared);
                first.kernel_watch.tick(memory)?;
                let deadlines = [next_tick, first.kernel_watch.due, first.breaker.due];
                kick.wake_at(deadlines.into_iter().flatten().min())?;
                if let ControlFlow::Break(stop) = first.step(&kick, &devices, memory)? {
                    return Ok(stop);
                }
            }
            Ok(Stop::Stopped)
        })
    }
}

impl First {
    fn pass_break(&mut self, handle: &Handle, board: &Board) -> Result<(), Error> {
        if self.breaker.wants_look(handle, &board.link) {
            let glimpse = self.cpu.glimpse().to("read the processor's state")?;
            if self.breaker.interrupts(&glimpse, &board.link) {
                self.cpu.fd().nmi().to("interrupt the processor")?;
            }
        }
        Ok(())
    }

    /// Runs the guest to its next exit, and serves that.
    fn step(
        &mut self,
        kick: &Kick,
        devices: &Mutex<Devices>,
        memory: &Memory,
    ) -> Result<ControlFlow<Stop>, Error> {
        match self.cpu.run()? {
            Exit::Access(access, data) => {
                let flow = lock(devices).access(access, data)?;
                if let Access::Out { port, .. } = access {
                    // The breakpoint takes the guest's own debug registers, so it stays only
                    // until the next write to a port.
                    if [port, self.last_port].contains(&FLOPPY_CONTROL_PORT) {
                        self.cpu.watch_for_bios_call(port == FLOPPY_CONTROL_PORT);
                    }
                    self.last_port = port;
                }
                return Ok(flow);
            }
            Exit::Interrupted => kick.clear(),
            Exit::Breakpoint => {
                if self.cpu.in_real_mode() {
                    return Ok(ControlFlow::Break(Stop::Reset));
                }
                self.cpu.watch_for_bios_call(false);
            }
            Exit::Fault(fault) => {
                self.kernel_watch.look(memory)?;
                let rebooting = self.last_port == FLOPPY_CONTROL_PORT;
                return self.cpu.explain(fault, memory, rebooting).map(ControlFlow::Break);
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.slots.hasten_close(&self.vm);
    }
}

fn cannot_create(error: kvm_ioctls::Error) -> Error {
    Error::NoKvm {
        problem: format!("it cannot create a virtual machine: {}", io::Error::from(error)),
        remedy: "stop any other hypervisor that holds the processor, or use --accel qemu",
    }
}

#[cfg(test)]
mod tests {
    use okvm_abi::{
        layout::Ram,
        link::{Reply, Request},
    };

    use super::*;
    use crate::pci::tests::{CARD, Card};

    struct Console(Vec<u8>);

    impl Host for Console {
        fn output(&mut self, bytes: &[u8]) -> ControlFlow<()> {
            self.0.extend(bytes);
            ControlFlow::Continue(())
        }

        fn request(&mut self, _: Request, _: crate::GuestRam) -> ControlFlow<(), Reply> {
            ControlFlow::Break(())
        }
    }

    /// An instruction with a 32-bit operand.
    fn op(opcode: u8, operand: u32) -> Vec<u8> {
        [&[opcode][..], &operand.to_le_bytes()].concat()
    }

    fn out(port: u32, value: u32) -> Vec<u8> {
        [op(0xBA, port), op(0xB8, value), vec![0xEF]].concat()
    }

    #[test]
    fn bars_with_memory_become_slots_that_follow_them() {
        let configure =
            |register: u32, value| [out(0xCF8, 0x8000_1800 | register), out(0xCFC, value)].concat();
        let store = |address| [vec![0xB0, 7], op(0xA2, address)].concat();
        let print = |address| [op(0xA0, address), op(0xBA, 0x3F8), vec![0xEE]].concat();
        let code = [
            configure(0x04, 2),
            configure(0x10, 0x8000_0000),
            configure(0x30, 0xA000_0001),
            store(0x8000_0000),
            store(0xA000_0000),
            configure(0x10, 0x1000),
            print(0x1000),
            configure(0x10, 0x9000_0000),
            print(0x8000_0000),
            print(0x9000_0000),
            print(0xA000_0000),
            out(0x604, 0x2000),
        ];
        let spec = MachineSpec::new(Ram::new(32 << 20).unwrap(), code.concat());
        let (handle, mut console) = (Handle::new(), Console(Vec::new()));
        let mut machine = match Machine::new(&spec, &handle) {
            Err(why @ Error::NoKvm { .. }) => return eprintln!("this host has no slots: {why}"),
            result => result.unwrap(),
        };
        machine.board.pci.plug(CARD, Card::new());
        assert_eq!(machine.run(&handle, &mut console).unwrap(), Stop::PoweredOff);
        assert_eq!(console.0, [0, 0xFF, 7, 0x55], "RAM wins, the BAR moves, the ROM holds");
        assert_eq!(machine.slots.bar_count(), 2);
    }
}
