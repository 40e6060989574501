//! The `rtc` node: the PC's MC146818 clock. A time is ( second minute hour day month year ), as in
//! the Device Support Extensions to IEEE 1275.

use okvm_abi::layout::CMOS_PORT;
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle, property},
    forth::{Cell, Result, Width::Byte, throw},
};

use crate::isa;

/// The registers of the second, minute, hour, day, month, year and century.
const FIELDS: [u8; 7] = [0x00, 0x02, 0x04, 0x07, 0x08, 0x09, 0x32];
const HOUR: usize = 2;
const WEEKDAY: u8 = 0x06;
const STATUS_B: u8 = 0x0b;
const STATUS_D: u8 = 0x0d;

const B_24_HOURS: u8 = 0x02;
const B_BINARY: u8 = 0x04;
const B_SET: u8 = 0x80;
const D_VALID: u8 = 0x80;
const AFTERNOON: u8 = 0x80;

type Time = [Cell; 6];

fn get(f: &Firmware, register: u8) -> u8 {
    f.host.machine.port_write(CMOS_PORT, Byte, register.into());
    f.host.machine.port_read(CMOS_PORT + 1, Byte) as u8
}

fn put(f: &Firmware, register: u8, value: u8) {
    f.host.machine.port_write(CMOS_PORT, Byte, register.into());
    f.host.machine.port_write(CMOS_PORT + 1, Byte, value.into());
}

/// Reads the clock in whatever mode a client has left it.
fn read(f: &Firmware) -> Time {
    let sample = || FIELDS.map(|register| get(f, register));
    // Two readings that agree did not straddle a tick.
    let mut fields = sample();
    for _ in 0..8 {
        if core::mem::replace(&mut fields, sample()) == fields {
            break;
        }
    }
    let mode = get(f, STATUS_B);
    let is_afternoon = fields[HOUR] & AFTERNOON != 0;
    fields[HOUR] &= !AFTERNOON;
    let decode = |byte: u8| if mode & B_BINARY == 0 { byte / 16 * 10 + byte % 16 } else { byte };
    let [second, minute, hour, day, month, year, century] = fields.map(decode).map(Cell::from);
    let hour =
        if mode & B_24_HOURS == 0 { hour % 12 + 12 * Cell::from(is_afternoon) } else { hour };
    [second, minute, hour, day, month, century * 100 + year]
}

fn is_valid(time: Time) -> bool {
    let [0..60, 0..60, 0..24, day, month @ 1..=12, year @ 1900..=9999] = time else { return false };
    let days = match month {
        2 => 28 + Cell::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    };
    (1..=days).contains(&day)
}

/// Sunday is 1. Years count from March here, so that the leap day ends them.
fn weekday(day: Cell, month: Cell, year: Cell) -> Cell {
    let (year, month) = (year - Cell::from(month < 3), (month + 9) % 12);
    (year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day + 2) % 7 + 1
}

fn set_time(f: &mut Firmware) -> Result {
    let time @ [second, minute, hour, day, month, year] = f.stack.take()?;
    if !is_valid(time) {
        throw!(
            BAD_NUMBER,
            "{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02} is not a time from 1900 to 9999"
        );
    }
    let mode = get(f, STATUS_B) & !(B_BINARY | B_SET) | B_24_HOURS;
    put(f, STATUS_B, mode | B_SET);
    let values = [second, minute, hour, day, month, year % 100, year / 100];
    let fields = FIELDS.into_iter().zip(values).chain([(WEEKDAY, weekday(day, month, year))]);
    fields.for_each(|(register, value)| put(f, register, (value / 10 * 16 + value % 10) as u8));
    put(f, STATUS_B, mode);
    Ok(())
}

/// 1 if the clock has lost power, 2 if it is stopped, and 3 if it shows no real time.
fn selftest(f: &mut Firmware) -> Result {
    let faults =
        [get(f, STATUS_D) & D_VALID == 0, get(f, STATUS_B) & B_SET != 0, !is_valid(read(f))];
    f.stack.push(faults.iter().position(|&fault| fault).map_or(0, |index| index as Cell + 1))
}

pub(crate) fn add_node(f: &mut Firmware, bus: Phandle) -> Result {
    let node = device::add_node(f, bus, "rtc")?;
    f.host.tree[node]
        .set_string("device_type", "rtc")
        .set("compatible", property::strings(["pnpPNP,b00", "motorola,mc146818"]))
        .set("reg", property::ints([isa::IO_SPACE, CMOS_PORT.into(), 2]));
    device::add_trivial_open(f, node);
    device::add_method(f, node, "get-time", |f| f.stack.push_all(&read(f)));
    device::add_method(f, node, "set-time", set_time);
    device::add_method(f, node, "selftest", selftest);
    let path = device::package_path(f, node)?;
    device::set_alias(f, "rtc", &path)
}
