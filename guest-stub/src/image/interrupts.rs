//! The interrupt controllers: the timer, the console's line, and sharing both with a client.

use core::{
    cell::Cell,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use okvm_abi::layout::{SERIAL_IRQ, SERIAL_PORT};
use okvm_guest_stub::plan::{IO_APIC_VIRTUAL, LOCAL_APIC_VIRTUAL};
use okvm_ieee1275::forth::Width;

use crate::{ports, shim};

// The firmware's vectors are of the highest class, so the task priority can hold back all others.
/// The APIC timer's vector.
pub const TIMER_VECTOR: u8 = 0xF0;
/// The 16550's vector.
pub const SERIAL_VECTOR: u8 = 0xF1;
/// The APIC's spurious vector.
pub const SPURIOUS_VECTOR: u8 = 0xFF;

/// Raised by the timer's handler.
pub static ATTENTION: AtomicBool = AtomicBool::new(false);
/// Raised by the 16550's handler.
pub static SERIAL_ROSE: AtomicBool = AtomicBool::new(false);

/// KVM and QEMU both clock the APIC at 1 GHz, and [`SETTINGS`] divides that by 128.
const TIMER_TICK_NANOS: u64 = 128;
const MASKED: u32 = 1 << 16;
const PERIODIC: u32 = 1 << 17;

/// A register of one of the APICs, by virtual address.
#[derive(Clone, Copy)]
struct Register(u64);

const TASK_PRIORITY: Register = Register(LOCAL_APIC_VIRTUAL + 0x80);
/// The address of the register that ends an interrupt.
pub const END_OF_INTERRUPT: u64 = LOCAL_APIC_VIRTUAL + 0xB0;
const SPURIOUS: Register = Register(LOCAL_APIC_VIRTUAL + 0xF0);
const TIMER: Register = Register(LOCAL_APIC_VIRTUAL + 0x320);
const PIC_LINE: Register = Register(LOCAL_APIC_VIRTUAL + 0x350);
const NMI_LINE: Register = Register(LOCAL_APIC_VIRTUAL + 0x360);
const INITIAL_COUNT: Register = Register(LOCAL_APIC_VIRTUAL + 0x380);
const CURRENT_COUNT: Register = Register(LOCAL_APIC_VIRTUAL + 0x390);
const DIVIDER: Register = Register(LOCAL_APIC_VIRTUAL + 0x3E0);
const IO_SELECT: Register = Register(IO_APIC_VIRTUAL);
const IO_DATA: Register = Register(IO_APIC_VIRTUAL + 0x10);

/// What the firmware needs of the local APIC, and then what shuts a client's interrupts out.
const SETTINGS: [(Register, u32); 5] = [
    (SPURIOUS, 0x100 | SPURIOUS_VECTOR as u32),
    (DIVIDER, 0b1010),
    (TIMER, TIMER_VECTOR as u32),
    (TASK_PRIORITY, 0xE0),
    (PIC_LINE, MASKED),
];

impl Register {
    fn read(self) -> u32 {
        // SAFETY: both APICs are mapped for the whole run.
        unsafe { (self.0 as *const u32).read_volatile() }
    }

    fn write(self, value: u32) {
        // SAFETY: as above.
        unsafe { (self.0 as *mut u32).write_volatile(value) }
    }

    fn replace(self, value: u32) -> u32 {
        let old = self.read();
        self.write(value);
        old
    }
}

/// Starts the timer. It runs for nine minutes at most.
pub fn start_timer(delay: Duration) {
    let count = delay.as_nanos().div_ceil(TIMER_TICK_NANOS.into());
    INITIAL_COUNT.write(count.clamp(1, u32::MAX.into()) as u32);
}

/// Stops the timer.
pub fn stop_timer() {
    INITIAL_COUNT.write(0);
}

/// How long the timer still has to run.
pub fn timer_left() -> Duration {
    Duration::from_nanos(u64::from(CURRENT_COUNT.read()) * TIMER_TICK_NANOS)
}

/// Who has set the local APIC up.
#[derive(Clone, Copy)]
enum Owner {
    Firmware,
    /// A client with an IDT of its own. The firmware serves it with interrupts off.
    Client,
    /// Such a client, but the firmware needed interrupts, and is to put these values back.
    Borrowed {
        settings: [u32; SETTINGS.len()],
        count: u32,
    },
}

/// The state of the interrupt controllers. Each register access leaves the guest, so everything
/// is done only once it is needed, and a plain client call does none of it.
pub struct Interrupts {
    owner: Cell<Owner>,
    timer_set: Cell<bool>,
    /// While the 16550's line is routed to the firmware, the route that it had before.
    former_route: Cell<Option<[u32; 2]>>,
}

impl Interrupts {
    /// Sets the controllers up, and turns interrupts on.
    pub fn new() -> Self {
        reset();
        Self {
            owner: Cell::new(Owner::Firmware),
            timer_set: Cell::new(false),
            former_route: Cell::new(None),
        }
    }

    /// Raises [`ATTENTION`] once, `delay` from now.
    pub fn set_timer(&self, delay: Duration) {
        self.borrow();
        start_timer(delay);
        self.timer_set.set(true);
    }

    /// Halts, unless [`ATTENTION`] is raised or the 16550's line rose since the last call.
    pub fn idle(&self) {
        const LINE_STATUS: u16 = SERIAL_PORT + 5;
        const INTERRUPT_ENABLE: u16 = SERIAL_PORT + 1;
        self.borrow();
        if self.former_route.get().is_none() {
            self.former_route.set(Some(replace_serial_route([SERIAL_VECTOR.into(), 0])));
            // An edge that came before the route was there is lost, so look for its cause.
            let receiving = |port| ports::read(port, Width::Byte) & 1 != 0;
            if receiving(INTERRUPT_ENABLE) && receiving(LINE_STATUS) {
                SERIAL_ROSE.store(true, Relaxed);
            }
        }
        shim::halt();
        SERIAL_ROSE.store(false, Relaxed);
    }

    /// Silences the firmware's interrupts before a client runs.
    pub fn hand_over(&self, has_own_idt: bool) {
        if self.timer_set.take() {
            stop_timer();
        }
        if let Some(route) = self.former_route.take() {
            replace_serial_route(route);
        }
        if !has_own_idt {
            // What an earlier client set up must not reach this one, nor the firmware after it.
            if !matches!(self.owner.replace(Owner::Firmware), Owner::Firmware) {
                stop_timer();
                reset();
            }
        } else if let Owner::Borrowed { settings, count } = self.owner.get() {
            shim::disable_interrupts();
            for ((register, _), value) in SETTINGS.iter().zip(settings).rev() {
                register.write(value);
            }
            INITIAL_COUNT.write(count);
            self.owner.set(Owner::Client);
        }
    }

    /// Notes that a client has stopped. The shim has left interrupts off if it has its own IDT.
    pub fn take_back(&self, has_own_idt: bool) {
        if has_own_idt {
            self.owner.set(Owner::Client);
        }
    }

    fn borrow(&self) {
        if let Owner::Client = self.owner.get() {
            let count = if TIMER.read() & PERIODIC != 0 { INITIAL_COUNT } else { CURRENT_COUNT };
            let count = count.read();
            stop_timer();
            let settings = SETTINGS.map(|(register, value)| register.replace(value));
            self.owner.set(Owner::Borrowed { settings, count });
            shim::enable_interrupts();
        }
    }
}

/// Leaves the controllers as a PC's firmware does, with the PICs' lines masked, and turns
/// interrupts on.
fn reset() {
    for (port, vector, wiring) in [(0x20, 0x20, 1 << 2), (0xA0, 0x28, 2)] {
        ports::write(port, Width::Byte, 0x11);
        for word in [vector, wiring, 0x01, 0xFF] {
            ports::write(port + 1, Width::Byte, word);
        }
    }
    let virtual_wire = [(TASK_PRIORITY, 0), (PIC_LINE, 0x700), (NMI_LINE, 0x400)];
    for (register, value) in SETTINGS[..3].iter().chain(&virtual_wire) {
        register.write(*value);
    }
    shim::enable_interrupts();
}

/// Replaces both halves of the I/O APIC's entry for the 16550.
fn replace_serial_route(route: [u32; 2]) -> [u32; 2] {
    core::array::from_fn(|half| {
        IO_SELECT.write(0x10 + 2 * u32::from(SERIAL_IRQ) + half as u32);
        IO_DATA.replace(route[half])
    })
}
