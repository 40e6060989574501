//! `ping`, through any network device.

use alloc::{format, vec::Vec};
use core::{net::Ipv4Addr, time::Duration};

use okvm_ieee1275::{
    Firmware, System,
    device::{self, Ihandle},
    forth::{Group, Result, throw, word},
};

use super::card::with_client;
use crate::netboot;

fn echo(f: &mut Firmware, instance: Ihandle, host: Ipv4Addr) -> Result<(Ipv4Addr, Duration)> {
    let open = f.host.instances.get(instance)?;
    if f.host.tree[open.package].string("device_type") != Some("network") {
        throw!(UNSUPPORTED, "it is not a network device");
    }
    let arguments = open.args.clone();
    with_client(f, instance, &arguments, |mut client| client.ping(host))
}

fn ping(f: &mut Firmware) -> Result {
    let line = f.parse_line_text()?;
    let (specifier, host) = match line.split_whitespace().collect::<Vec<_>>()[..] {
        [host] => ("net", host),
        [specifier, host] => (specifier, host),
        _ => ("", ""),
    };
    let Some(host) = netboot::address("host", host)? else {
        throw!(NAME_MISSING, "give an address, as in ping 10.0.2.2 or ping net1 10.0.2.2");
    };
    let instance = device::open_dev(f, specifier)?;
    let result = echo(f, instance, host);
    let closed = device::close_dev(f, instance);
    let (own, time) = result?;
    closed?;
    let micros = time.as_micros();
    f.print_line(&format!("{host} answers {own} in {}.{:03} ms", micros / 1000, micros % 1000))
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[word(
            "ping",
            "\"{device} address\" --",
            "Fail unless a host answers an echo request",
            ping,
        )]
    };
    Group { name: "network", title: "Check a network", words }
}
