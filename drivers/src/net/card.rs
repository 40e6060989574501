//! An open network device as a [`Wire`], through nothing but its `read` and `write` methods.

use alloc::vec::Vec;
use core::time::Duration;

use okvm_ieee1275::{
    Firmware,
    device::{self, Ihandle},
    forth::{IntoCell, Result, Span, throw},
    timer,
};
use okvm_packet::{MAX_FRAME, Mac};

use crate::netboot::{Client, Wire};

/// Room for the check sequence too, which some cards count.
const BUFFER: u32 = MAX_FRAME as u32 + 4;

pub(super) struct Card<'a> {
    pub(super) f: &'a mut Firmware,
    instance: Ihandle,
    buffer: Span,
}

/// Gives `work` a client that speaks through `instance`.
pub(super) fn with_client<T>(
    f: &mut Firmware,
    instance: Ihandle,
    arguments: &str,
    work: impl FnOnce(Client<Card>) -> Result<T>,
) -> Result<T> {
    let node = &f.host.tree[f.host.instances.get(instance)?.package];
    let mac = match node.property("mac-address").and_then(|bytes| bytes.try_into().ok()) {
        Some(bytes) => Mac(bytes),
        None => device::within(f, Some(instance), mac_address)?,
    };
    f.with_block(BUFFER, |f, buffer| {
        work(Client::new(&mut Card { f, instance, buffer }, mac, arguments)?)
    })
}

/// What the word `mac-address` gives for the current instance.
pub(super) fn mac_address(f: &mut Firmware) -> Result<Mac> {
    let Some(word) = f.dictionary.builtin("mac-address") else { throw!(UNDEFINED) };
    f.execute(word)?;
    let span = f.stack.pop_span()?;
    match f.bytes(span)?.try_into() {
        Ok(bytes) => Ok(Mac(bytes)),
        Err(_) => throw!(UNSUPPORTED, "the device has no 48-bit MAC address"),
    }
}

impl Card<'_> {
    /// The count is taken as 32 bits, which is how FCode of either width leaves it.
    fn call(&mut self, method: &str, span: Span) -> Result<i32> {
        let arguments = [span.addr.into_cell(), span.len.into()];
        device::call(self.f, self.instance, method, &arguments).map(|[count]| count as i32)
    }
}

impl Wire for Card<'_> {
    /// A frame that the card does not take is lost like any other.
    fn send(&mut self, frame: &[u8]) -> Result {
        let span = self.buffer.split(frame.len() as u32).0;
        self.f.memory.write(span.addr, &frame[..span.len as usize])?;
        self.call("write", span).map(drop)
    }

    /// For no frame the standard says 0, and many drivers say -2.
    fn receive(&mut self) -> Result<Option<Vec<u8>>> {
        self.f.poll()?;
        let count = self.call("read", self.buffer)?;
        (count > 0).then(|| self.f.bytes(self.buffer.split(count as u32).0)).transpose()
    }

    fn now(&self) -> Duration {
        self.f.host.machine.now()
    }

    fn sleep(&mut self, time: Duration) -> Result {
        timer::sleep(self.f, time)
    }
}
