//! The `obp-tftp` support package (clause 3.8.2). Opening it sends nothing.

use okvm_ieee1275::{
    Firmware,
    client::loader::check_fits,
    console::{Progress, with_progress},
    device,
    forth::{Addr, Result, throw},
};
use okvm_packet::tftp::error;

use super::{
    arguments::{Arguments, MAX_FILE},
    card::{Card, with_link},
    discovery::{self, Reply},
    link::Link,
    tftp::{Transfer, printable},
};

pub(super) const NAME: &str = "obp-tftp";

pub(super) fn add(f: &mut Firmware) -> Result {
    let node = device::add_node(f, device::standard_node(&f.host.tree, "packages"), NAME)?;
    device::add_method(f, node, "open", |f| arguments(f).and_then(|_| f.stack.push(true)));
    device::add_method(f, node, "close", |_| Ok(()));
    device::add_method(f, node, "load", |f| {
        let (addr, arguments, parent) = (f.stack.pop_addr()?, arguments(f)?, device::parent(f)?);
        let size = with_progress(f, |f, progress| {
            with_link(f, parent, |link| load(link, &arguments, addr, progress))
        })?;
        f.stack.push(size)
    });
    Ok(())
}

fn arguments(f: &mut Firmware) -> Result<Arguments> {
    Arguments::parse(&device::current(f)?.args)
}

fn load(
    link: &mut Link<Card>,
    arguments: &Arguments,
    addr: Addr,
    progress: &mut Progress,
) -> Result<u64> {
    let reply = discovery::configure(link, arguments, true)?;
    publish(link.wire.f, reply.as_ref());
    let offered =
        reply.as_ref().map(|reply| &reply.message.file[..]).filter(|name| !name.is_empty());
    let file = arguments.file.as_ref().map(|name| name.as_bytes()).or(offered);
    let (Some(file), Some(server)) =
        (file, arguments.server.or(reply.as_ref().map(Reply::tftp_server)))
    else {
        throw!(NOT_FOUND, "the server offers no boot file; name one, as in net:,core.elf");
    };
    if file.len() > MAX_FILE {
        throw!(
            NAME_TOO_LONG,
            "the file's name is longer than the {MAX_FILE} bytes that TFTP holds"
        );
    }
    let station = link.reach(server, arguments.tftp_retries)?;
    let transfer = Transfer::new(link, station, file, arguments);
    receive(link, transfer, addr, progress).map_err(|error| match error.escapes() {
        true => error,
        false => error.context(format_args!("{} on {server}", printable(file))),
    })
}

/// Tells clients what the server said; a load that asked none leaves no older reply behind.
fn publish(f: &mut Firmware, reply: Option<&Reply>) {
    let chosen = device::standard_node(&f.host.tree, "chosen");
    match reply {
        Some(reply) => _ = f.host.tree[chosen].set("bootp-response", reply.bytes.clone()),
        None => f.host.tree[chosen].delete("bootp-response"),
    }
}

fn receive(
    link: &mut Link<Card>,
    mut transfer: Transfer,
    addr: Addr,
    progress: &mut Progress,
) -> Result<u64> {
    while let Some(data) = transfer.next(link)? {
        let size = transfer.received.max(transfer.size.unwrap_or(0));
        if let Err(too_large) = check_fits(link.wire.f, addr, size) {
            transfer.cancel(link, error::ALLOCATION_EXCEEDED, "the file does not fit in memory")?;
            return Err(too_large);
        }
        let offset = transfer.received as u32 - data.len() as u32;
        link.wire.f.memory.write(addr.offset(offset), &data)?;
        progress.show(link.wire.f, transfer.received, transfer.size);
    }
    Ok(transfer.received)
}
