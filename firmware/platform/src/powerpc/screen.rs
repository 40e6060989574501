//! The built-in display's frame buffer, which clients find by the property `address`.

use okvm_forth::{Addr, Result};
use okvm_ieee1275::{
    Firmware,
    client::Call,
    device::{self, Phandle, property},
};

fn node(f: &mut Firmware) -> Result<Option<Phandle>> {
    if !f.host.plan.has_display() {
        return Ok(None);
    }
    Ok(f.catch(|f| device::find(f, "screen"))?.ok())
}

/// Its first BAR is the frame buffer.
pub(super) fn publish_address(f: &mut Firmware) -> Result {
    let Some(screen) = node(f)? else { return Ok(()) };
    let bars = f.host.tree[screen].property("assigned-addresses").unwrap_or_default();
    let first = property::decode_ints(bars).nth(2);
    first.into_iter().for_each(|address| _ = f.host.tree[screen].set_int("address", address));
    Ok(())
}

/// The frame buffer, if a call has asked a node where that lies. A client expects the built-in
/// display to be on, as the console's, so that is then opened for good.
pub(super) fn asked_for(f: &mut Firmware, call: &Call) -> Result<Option<Addr>> {
    if call.service != "getprop"
        || !matches!(&*call.string(f, 1)?, "address" | "assigned-addresses")
    {
        return Ok(None);
    }
    let asked = f.host.tree.phandle(call.handle(0)?)?;
    let Some(address) = f.host.tree[asked].int("address").map(Addr) else { return Ok(None) };
    if device::mapping_at(f, address).is_none() && node(f)? == Some(asked) {
        device::open_dev(f, "screen")?;
    }
    Ok(Some(address))
}
