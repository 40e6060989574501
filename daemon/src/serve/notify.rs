//! Tells systemd of readiness, status and health, by the protocol of sd_notify(3).
//!
//! The socket is connected once, because a confined monitor can make no new one.

use std::{
    env,
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixDatagram},
    },
    process, thread,
    time::Duration,
};

use okvm_vmm::Handle;

/// How long a message waits for a manager that is not reading.
const PATIENCE: Duration = Duration::from_secs(5);

/// The service manager, if there is one.
pub struct Manager(Option<UnixDatagram>);

impl Manager {
    pub fn connect() -> Self {
        let Some(name) = env::var_os("NOTIFY_SOCKET") else { return Self(None) };
        let address = match name.as_encoded_bytes() {
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
            _ => SocketAddr::from_pathname(&name),
        };
        let socket = address.and_then(|address| {
            let socket = UnixDatagram::unbound()?;
            socket.set_write_timeout(Some(PATIENCE))?;
            socket.connect_addr(&address).map(|()| socket)
        });
        Self(socket.inspect_err(|error| tracing::warn!("cannot reach NOTIFY_SOCKET: {error}")).ok())
    }

    pub fn tell(&self, assignment: &str) {
        if let Some(Err(error)) = self.0.as_ref().map(|socket| socket.send(assignment.as_bytes())) {
            tracing::debug!("cannot notify the service manager: {error}");
        }
    }
}

/// Feeds the watchdog, if there is one, whenever the machine's thread shows that it is not stuck.
pub fn feed_watchdog(manager: &Manager, handle: &Handle) {
    let number = |name| env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(process::id()));
    let Some(limit) = number("WATCHDOG_USEC").filter(|&limit| limit > 0 && is_ours) else { return };
    let period = Duration::from_micros(limit) / 4;
    loop {
        if handle.responds(period) {
            manager.tell("WATCHDOG=1");
            thread::sleep(period);
        } else {
            tracing::warn!("the monitor does not respond, so the watchdog is not fed");
        }
    }
}
