//! The ways to reset a PC, and the ACPI PM1 block, power button and timer, placed as on QEMU's PIIX4.

use std::{ops::ControlFlow, time::Instant};

use crate::{Stop, bytes};

/// PM1 status. Enable follows at 2, control at 4 and the timer at 8.
pub(crate) const PM_PORT: u16 = 0x600;
pub(super) const PM_END: u16 = PM_PORT + 12;
/// The ISA interrupt that tells of ACPI events.
pub(crate) const SCI_IRQ: u8 = 9;
/// The power button's bit in the high bytes of the status and enable registers.
pub(crate) const POWER_BUTTON: u8 = 0x01;
const PM_STATUS_HIGH: u16 = PM_PORT + 1;
pub(crate) const PM_ENABLE_LOW: u16 = PM_PORT + 2;
const PM_ENABLE_HIGH: u16 = PM_PORT + 3;
const PM_CONTROL_HIGH: u16 = PM_PORT + 5;
const PM_TIMER_HZ: u128 = 3_579_545;
/// The machine is always in ACPI mode.
const SCI_ENABLED: u8 = 0x01;
const SLEEP_ENABLE: u8 = 0x20;
const SLEEP_TYPE: u8 = 0x1C;

const KEYBOARD_DATA: u16 = 0x60;
const KEYBOARD_COMMAND: u16 = 0x64;
/// Both buffers are empty, so that no guest waits on the controller.
const KEYBOARD_IDLE: u8 = 0x14;
const WRITE_OUTPUT_PORT: u8 = 0xD1;
const SYSTEM_CONTROL_A: u16 = 0x92;
const A20_ENABLED: u8 = 0x02;
pub(crate) const RESET_CONTROL: u16 = 0xCF9;

pub(crate) struct Power {
    epoch: Instant,
    button_pressed: bool,
    pm_enable: [u8; 2],
    sleep_type: u8,
    keyboard_command: u8,
}

impl Power {
    pub(super) fn new(epoch: Instant) -> Self {
        Self { epoch, button_pressed: false, pm_enable: [0; 2], sleep_type: 0, keyboard_command: 0 }
    }

    /// Tells the guest, or powers off if it does not listen.
    pub(crate) fn press_button(&mut self) -> ControlFlow<Stop> {
        self.button_pressed = true;
        if self.interrupt() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(Stop::PoweredOff)
        }
    }

    /// The level of [`SCI_IRQ`].
    pub(super) fn interrupt(&self) -> bool {
        self.button_pressed && self.pm_enable[1] & POWER_BUTTON != 0
    }

    /// Reads the block in one piece, so that the timer's bytes belong together.
    pub(super) fn read_pm(&self, offset: u16, data: &mut [u8], now: Instant) {
        let ticks = now.duration_since(self.epoch).as_nanos() * PM_TIMER_HZ / 1_000_000_000;
        let mut block = [0; 12];
        block[1] = if self.button_pressed { POWER_BUTTON } else { 0 };
        block[2..4].copy_from_slice(&self.pm_enable);
        block[4..6].copy_from_slice(&[SCI_ENABLED, self.sleep_type]);
        block[8..11].copy_from_slice(&ticks.to_le_bytes()[..3]);
        bytes::read_from(&block, offset.into(), data);
    }

    /// A port that is not one of these floats high.
    pub(super) fn read(&self, port: u16) -> u8 {
        match port {
            KEYBOARD_COMMAND => KEYBOARD_IDLE,
            SYSTEM_CONTROL_A => A20_ENABLED,
            KEYBOARD_DATA | RESET_CONTROL => 0,
            _ => 0xFF,
        }
    }

    pub(super) fn write(&mut self, port: u16, value: u8) -> ControlFlow<Stop> {
        let reset = match port {
            RESET_CONTROL => value & 0x04 != 0,
            SYSTEM_CONTROL_A => value & 0x01 != 0,
            // Commands from 0xF0 pulse the output lines whose bits are clear. Line 0 is reset.
            KEYBOARD_COMMAND => {
                self.keyboard_command = value;
                value & 0xF1 == 0xF0
            }
            KEYBOARD_DATA => {
                std::mem::take(&mut self.keyboard_command) == WRITE_OUTPUT_PORT && value & 1 == 0
            }
            PM_STATUS_HIGH => {
                self.button_pressed &= value & POWER_BUTTON == 0;
                false
            }
            PM_ENABLE_LOW | PM_ENABLE_HIGH => {
                self.pm_enable[usize::from(port - PM_ENABLE_LOW)] = value;
                false
            }
            PM_CONTROL_HIGH => {
                self.sleep_type = value & SLEEP_TYPE;
                // Types 0, 1 and 2 are S5, S3 and S4. Nothing could wake the machine from those.
                if value & SLEEP_ENABLE != 0 && self.sleep_type >> 2 <= 2 {
                    return ControlFlow::Break(Stop::PoweredOff);
                }
                false
            }
            _ => false,
        };
        if reset { ControlFlow::Break(Stop::Reset) } else { ControlFlow::Continue(()) }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn opening_the_a20_gate_and_choosing_a_sleep_type_stop_nothing() {
        let mut power = Power::new(Instant::now());
        for (port, value) in [(0x92, 2), (0x64, 0xD1), (0x60, 0xDF), (0x64, 0xFF), (0x605, 0)] {
            assert!(power.write(port, value).is_continue(), "{port:#x}");
        }
    }

    #[test]
    fn the_timer_counts_24_bits_at_the_acpi_rate() {
        let start = Instant::now();
        let mut data = [0; 4];
        Power::new(start).read_pm(8, &mut data, start + Duration::from_secs(5));
        assert_eq!(u32::from_le_bytes(data), 5 * 3_579_545 - (1 << 24));
    }
}
