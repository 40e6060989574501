//! The client interface services of IEEE 1275 (clause 6.3.2), for `no_std` x86 programs of 32 or 64
//! bits. `docs/clients.md` says how to build a client, and `docs/x86-binding.md` what it may
//! assume.
//!
//! A client names its main function with [`entry!`], and calls the rest from one processor.

#![no_std]
#![allow(unsafe_code)]

mod raw;
mod start;

use core::{ffi::CStr, fmt, ptr};

pub use raw::{Callback, Cell, MAX_CELLS, call};
#[doc(hidden)]
pub use start::enter_main;

/// Why a service did not succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// The call itself failed: there is no such service, or a pointer or a count is wrong.
    Call,
    /// The service answered that it could not do it.
    Failed,
    /// Forth threw this code.
    Thrown(isize),
}

/// The outcome of a service.
pub type Result<T = ()> = core::result::Result<T, Error>;

/// A node of the device tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Phandle(pub Cell);

/// An open device. Text can be written to it with `write!`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ihandle(pub Cell);

/// Calls a service whose only pointers are to what the caller has borrowed for it.
fn ask<const N: usize>(service: &CStr, args: &[Cell]) -> Result<[Cell; N]> {
    let mut results = [0; N];
    // SAFETY: each caller in this file passes the addresses and lengths of its own parameters, or
    // is itself unsafe.
    unsafe { call(service, args, &mut results) }.map(|()| results)
}

/// The same, for a service with one result that is negative on failure.
fn value(service: &CStr, args: &[Cell]) -> Result<Cell> {
    let [result] = ask(service, args)?;
    if result.cast_signed() < 0 { Err(Error::Failed) } else { Ok(result) }
}

fn plain(service: &CStr, args: &[Cell]) -> Result {
    ask::<0>(service, args).map(drop)
}

fn node(service: &CStr, arg: Cell) -> Option<Phandle> {
    value(service, &[arg]).ok().filter(|&node| node != 0).map(Phandle)
}

fn string(text: &CStr) -> Cell {
    text.as_ptr() as Cell
}

fn fill(service: &CStr, subject: Cell, buffer: &mut [u8]) -> Result<usize> {
    value(service, &[subject, buffer.as_mut_ptr() as Cell, buffer.len()])
}

fn run_forth<const N: usize>(service: &CStr, head: &[Cell], stack: &[Cell]) -> Result<[Cell; N]> {
    let (mut args, mut results) = ([0; MAX_CELLS], [0; MAX_CELLS]);
    let args = args.get_mut(..head.len() + stack.len()).ok_or(Error::Call)?;
    args.iter_mut().zip(head.iter().chain(stack)).for_each(|(slot, &cell)| *slot = cell);
    // SAFETY: both callers are unsafe, and leave what the Forth does to their own.
    unsafe { call(service, args, results.get_mut(..=N).ok_or(Error::Call)?) }?;
    match results[0] {
        0 => Ok(core::array::from_fn(|index| results[1 + index])),
        code => Err(Error::Thrown(code.cast_signed())),
    }
}

impl Phandle {
    /// The root node.
    pub fn root() -> Option<Self> {
        node(c"peer", 0)
    }

    /// `finddevice`
    pub fn find(specifier: &CStr) -> Option<Self> {
        node(c"finddevice", string(specifier))
    }

    /// The next sibling.
    pub fn peer(self) -> Option<Self> {
        node(c"peer", self.0)
    }

    /// The first child.
    pub fn child(self) -> Option<Self> {
        node(c"child", self.0)
    }

    /// The parent.
    pub fn parent(self) -> Option<Self> {
        node(c"parent", self.0)
    }

    /// `getproplen`
    pub fn property_len(self, name: &CStr) -> Result<usize> {
        value(c"getproplen", &[self.0, string(name)])
    }

    /// `getprop`: stores as much as fits, and gives the whole length.
    pub fn property(self, name: &CStr, buffer: &mut [u8]) -> Result<usize> {
        value(c"getprop", &[self.0, string(name), buffer.as_mut_ptr() as Cell, buffer.len()])
    }

    /// The first integer of a property.
    pub fn int(self, name: &CStr) -> Result<u32> {
        let mut bytes = [0; 4];
        let len = self.property(name, &mut bytes)?;
        if len < bytes.len() { Err(Error::Failed) } else { Ok(u32::from_be_bytes(bytes)) }
    }

    /// `nextprop`: the name after `previous`, or after an empty one the first.
    pub fn next_property<'a>(self, previous: &CStr, name: &'a mut [u8; 32]) -> Option<&'a CStr> {
        let flag = value(c"nextprop", &[self.0, string(previous), name.as_mut_ptr() as Cell]);
        CStr::from_bytes_until_nul(name).ok().filter(|_| flag == Ok(1))
    }

    /// `setprop`: gives the length that was stored.
    pub fn set_property(self, name: &CStr, bytes: &[u8]) -> Result<usize> {
        value(c"setprop", &[self.0, string(name), bytes.as_ptr() as Cell, bytes.len()])
    }

    /// `package-to-path`: stores as much as fits, and gives the whole length.
    pub fn path(self, buffer: &mut [u8]) -> Result<usize> {
        fill(c"package-to-path", self.0, buffer)
    }
}

impl Ihandle {
    /// Opens a device.
    pub fn open(specifier: &CStr) -> Result<Self> {
        match value(c"open", &[string(specifier)])? {
            0 => Err(Error::Failed),
            instance => Ok(Self(instance)),
        }
    }

    /// An instance that `/chosen` names, such as `stdin`, `stdout` or `memory`.
    pub fn chosen(name: &CStr) -> Result<Self> {
        Ok(Self(Phandle::find(c"/chosen").ok_or(Error::Failed)?.int(name)? as Cell))
    }

    /// Closes it.
    pub fn close(self) -> Result {
        plain(c"close", &[self.0])
    }

    /// `instance-to-package`
    pub fn package(self) -> Option<Phandle> {
        node(c"instance-to-package", self.0)
    }

    /// `instance-to-path`: stores as much as fits, and gives the whole length.
    pub fn path(self, buffer: &mut [u8]) -> Result<usize> {
        fill(c"instance-to-path", self.0, buffer)
    }

    /// Reads, and tells how much. A console or a network card with nothing waiting gives 0.
    pub fn read(self, buffer: &mut [u8]) -> Result<usize> {
        let [actual] = ask(c"read", &[self.0, buffer.as_mut_ptr() as Cell, buffer.len()])?;
        match actual.cast_signed() {
            -2 => Ok(0),
            actual => actual.try_into().map_err(|_| Error::Failed),
        }
    }

    /// Writes, and tells how much.
    pub fn write(self, bytes: &[u8]) -> Result<usize> {
        value(c"write", &[self.0, bytes.as_ptr() as Cell, bytes.len()])
    }

    /// Moves to a position in bytes.
    pub fn seek(self, position: u64) -> Result {
        value(c"seek", &[self.0, (position >> 32) as Cell, position as u32 as Cell]).map(drop)
    }

    /// `call-method`. In `stack` and in the results, the top of the stack comes first.
    ///
    /// # Safety
    ///
    /// The method changes no memory that Rust code relies on.
    pub unsafe fn call<const N: usize>(self, method: &CStr, stack: &[Cell]) -> Result<[Cell; N]> {
        run_forth(c"call-method", &[string(method), self.0], stack)
    }
}

/// Each line feed gets a carriage return ahead of it.
impl fmt::Write for Ihandle {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let pieces = text.split('\n').flat_map(|line| ["\r\n", line]).skip(1);
        for mut rest in pieces.map(str::as_bytes) {
            while !rest.is_empty() {
                let written = self.write(rest).ok().filter(|&count| count > 0);
                rest = written.and_then(|count| rest.get(count..)).ok_or(fmt::Error)?;
            }
        }
        Ok(())
    }
}

/// Whether the firmware has a service.
pub fn test(service: &CStr) -> bool {
    value(c"test", &[string(service)]).is_ok()
}

/// The full path for a specifier: stores as much as fits, and gives the whole length.
pub fn canon(specifier: &CStr, buffer: &mut [u8]) -> Result<usize> {
    fill(c"canon", string(specifier), buffer)
}

/// Claims physical memory at `address`, or if `align` is not 0, wherever it fits.
pub fn claim(address: usize, size: usize, align: usize) -> Result<*mut u8> {
    match ask(c"claim", &[address, size, align])? {
        [Cell::MAX] => Err(Error::Failed),
        [start] => Ok(ptr::with_exposed_provenance_mut(start)),
    }
}

/// Gives claimed memory back.
///
/// # Safety
///
/// Nothing uses the memory afterwards.
pub unsafe fn release(start: *mut u8, size: usize) -> Result {
    plain(c"release", &[start as Cell, size])
}

/// Interprets Forth. In `stack` and in the results, the top of the stack comes first.
///
/// # Safety
///
/// The command changes no memory that Rust code relies on.
pub unsafe fn interpret<const N: usize>(command: &CStr, stack: &[Cell]) -> Result<[Cell; N]> {
    run_forth(c"interpret", &[string(command)], stack)
}

/// Installs the handler for `callback`, `$callback` and `sync`, and gives the last one's address.
pub fn set_callback(handler: Option<Callback>) -> Result<usize> {
    ask(c"set-callback", &[handler.map_or(0, |handler| handler as Cell)]).map(|[old]| old)
}

/// Installs the functions behind `sym>value` and `value>sym`.
pub fn set_symbol_lookup(to_value: Option<Callback>, to_symbol: Option<Callback>) -> Result {
    let functions = [to_value, to_symbol].map(|function| function.map_or(0, |it| it as Cell));
    plain(c"set-symbol-lookup", &functions)
}

/// A clock that counts milliseconds, and wraps.
pub fn milliseconds() -> Result<usize> {
    ask(c"milliseconds", &[]).map(|[count]| count)
}

/// Closes what the client has opened, and stops every device but the console.
pub fn quiesce() -> Result {
    plain(c"quiesce", &[])
}

/// Goes to the `ok` prompt, and returns when the user says `go`.
pub fn enter() -> Result {
    plain(c"enter", &[])
}

/// Resets the machine and boots as `boot` would. It returns only on failure.
pub fn boot(specifier: &CStr) -> Error {
    plain(c"boot", &[string(specifier)]).err().unwrap_or(Error::Failed)
}

/// Releases `size` bytes at `old`, and starts the program at `entry` with a copy of `arguments`.
/// It returns only on failure.
///
/// # Safety
///
/// A client program of the same width starts at `entry`.
pub unsafe fn chain(old: *mut u8, size: usize, entry: usize, arguments: &[u8]) -> Error {
    let args = [old as Cell, size, entry, arguments.as_ptr() as Cell, arguments.len()];
    plain(c"chain", &args).err().unwrap_or(Error::Failed)
}

/// Ends the client.
pub fn exit() -> ! {
    loop {
        let _ = plain(c"exit", &[]);
    }
}
