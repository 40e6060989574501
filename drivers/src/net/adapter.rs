//! The methods and properties of a "network" device (clause 3.7.4), over any driver that moves
//! frames. The card runs from its first use until its last instance is closed.

use alloc::{rc::Rc, vec::Vec};
use core::cell::Cell;

use okvm_ieee1275::{
    Firmware,
    device::{self, Ihandle, Phandle, with_state},
    forth::{Result, throw},
    startup,
};
use okvm_packet::{Body, Frame, MAX_FRAME, Mac, Station};

use super::{card::mac_address, package};

/// A frame's two addresses and its type.
const HEADER: usize = 14;

/// A card's driver. Its methods run in an instance of the card, and start the card if they need to.
pub(crate) trait Adapter {
    /// The address that the card was made with. This does not start it.
    fn address(&self, f: &mut Firmware) -> Result<Option<Mac>>;
    fn has_link(&self, f: &mut Firmware) -> Result<bool>;
    fn send(&self, f: &mut Firmware, frame: &[u8]) -> Result;
    /// Does not wait.
    fn receive(&self, f: &mut Firmware) -> Result<Option<Vec<u8>>>;
    /// Ends all DMA.
    fn stop(&self, f: &mut Firmware) -> Result;
}

struct Network<A> {
    adapter: A,
    node: Phandle,
    instances: Cell<usize>,
}

/// An open instance's `obp-tftp`.
struct Support(Option<Ihandle>);

impl<A: Adapter> Network<A> {
    fn open(&self, f: &mut Firmware) -> Result {
        let mac = mac_address(f)?;
        f.host.tree[self.node].set("mac-address", mac.0);
        let args = device::current(f)?.args.clone();
        let support = device::open_support(f, package::NAME, &args)?;
        // Frames are received from now on, whether or not there is a link yet.
        self.adapter.has_link(f).inspect_err(|_| drop(device::close_package(f, support)))?;
        device::set_state(f, Support(Some(support)))?;
        self.instances.set(self.instances.get() + 1);
        f.stack.push(true)
    }

    fn close(&self, f: &mut Firmware) -> Result {
        let Some(support) = with_state(f, |_, open: &mut Support| Ok(open.0.take()))? else {
            return Ok(());
        };
        self.instances.set(self.instances.get() - 1);
        self.stop_if_unused(f).and(device::close_package(f, support))
    }

    fn stop_if_unused(&self, f: &mut Firmware) -> Result {
        if self.instances.get() == 0 { self.adapter.stop(f) } else { Ok(()) }
    }

    /// Fails unless the current instance is open, so that no card runs with nobody to close it.
    fn support(f: &mut Firmware) -> Result<Ihandle> {
        match with_state(f, |_, open: &mut Support| Ok(open.0))? {
            Some(support) => Ok(support),
            None => throw!(UNSUPPORTED, "the network device is closed"),
        }
    }

    fn read(&self, f: &mut Firmware) -> Result {
        let (span, _) = (f.stack.pop_span()?, Self::support(f)?);
        let frame = self.adapter.receive(f)?.unwrap_or_default();
        f.memory.write(span.addr, &frame[..frame.len().min(span.len as usize)])?;
        f.stack.push(frame.len() as u32)
    }

    fn write(&self, f: &mut Firmware) -> Result {
        let (span, _) = (f.stack.pop_span()?, Self::support(f)?);
        if !(HEADER..=MAX_FRAME).contains(&(span.len as usize)) {
            return f.stack.push(-1_i64);
        }
        let frame = f.bytes(span)?;
        self.adapter.send(f, &frame)?;
        f.stack.push(span.len)
    }

    /// Starts the card, checks its link, and has it transmit a frame that is for no other station.
    fn selftest(&self, f: &mut Firmware) -> Result {
        let me = Station { mac: mac_address(f)?, ip: [0; 4].into() };
        let frame = Frame { from: me, to: me, body: Body::ArpReply }.encode();
        let outcome = self.adapter.send(f, &frame).and_then(|()| self.adapter.has_link(f));
        self.stop_if_unused(f)?;
        if !outcome? {
            f.print_line("The network link is down")?;
            return f.stack.push(true);
        }
        f.stack.push(false)
    }

    /// Stops the card until its next use, and publishes its own address.
    fn reset(&self, f: &mut Firmware) -> Result {
        self.adapter.stop(f)?;
        if f.host.tree[self.node].property("local-mac-address").is_none()
            && let Some(mac) = self.adapter.address(f)?
        {
            f.host.tree[self.node].set("local-mac-address", mac.0);
        }
        Ok(())
    }
}

pub(crate) fn add_adapter<A: Adapter + 'static>(f: &mut Firmware, node: Phandle, adapter: A) {
    f.host.tree[node]
        .set_string("device_type", "network")
        .set_string("network-type", "ethernet")
        .set_int("address-bits", 48)
        .set_int("max-frame-size", MAX_FRAME as u32);
    device::add_methods(
        f,
        node,
        Rc::new(Network { adapter, node, instances: Cell::new(0) }),
        &[
            ("open", |f, network| network.open(f)),
            ("close", |f, network| network.close(f)),
            ("read", |f, network| network.read(f)),
            ("write", |f, network| network.write(f)),
            ("load", |f, _| {
                Network::<A>::support(f).and_then(|it| device::call_method(f, it, "load"))
            }),
            ("selftest", |f, network| network.selftest(f)),
            ("reset", |f, network| network.reset(f)),
        ],
    );
    // The card's registers can be reached only when the whole bus has been probed.
    startup::on_probe(f, move |f| {
        let path = device::package_path(f, node)?;
        device::execute_method(f, &path, "reset")
    });
}
