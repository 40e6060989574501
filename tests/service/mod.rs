//! `okvm serve`, with `console`, `ctl` and `list`. `systemd` runs them under the real thing.

mod battery;
mod control;
mod guest;
mod sockets;
mod systemd;

use std::{
    os::unix::net::{UnixDatagram, UnixStream},
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;

use crate::support::{Accel, Files, Okvm, Output, Session, okvm};

const PATIENCE: Duration = Duration::from_secs(180);

/// A service, and a stand-in for its manager.
struct Served {
    process: Session,
    command: Okvm,
    manager: UnixDatagram,
    files: Files,
}

impl Served {
    fn start(config: &str) -> Self {
        Self::under(Accel::best(), config)
    }

    fn under(accel: Accel, config: &str) -> Self {
        let accel = format!("{accel:?}").to_lowercase();
        let files = Files::new().with("vm.toml", format!("accel = '{accel}'\n{config}"));
        let manager = UnixDatagram::bind(files.join("notify")).unwrap();
        manager.set_read_timeout(Some(PATIENCE)).unwrap();
        let arguments = "serve --config vm.toml --runtime-dir run/vm --state-dir state";
        let command = okvm(arguments.split(' ')).option("--stop-timeout", "1");
        let command = command.in_folder(files.path());
        let process = command.clone().env("NOTIFY_SOCKET", files.join("notify")).on_pipes();
        let mut served = Self { process, command, manager, files };
        served.expect_notice("READY=1");
        served
    }

    #[track_caller]
    fn expect_notice(&mut self, notice: &str) {
        let mut buffer = [0; 256];
        while {
            let length = self.manager.recv(&mut buffer).expect(notice);
            buffer[..length] != *notice.as_bytes()
        } {}
    }

    /// Stops listening, so that unread notices do not hold the service up.
    fn unmanaged(self) -> Self {
        Self { manager: UnixDatagram::unbound().unwrap(), ..self }
    }

    fn okvm(&self, arguments: &[&str]) -> Okvm {
        okvm(arguments).in_folder(self.files.path())
    }

    #[track_caller]
    fn ctl(&self, arguments: &[&str]) -> Output {
        self.okvm(&["ctl", "run/vm"]).args(arguments).output()
    }

    #[track_caller]
    fn eval(&self, forth: &str) -> String {
        self.ctl(&["eval", forth]).exits(0).stdout
    }

    fn status(&self) -> Value {
        serde_json::from_str(&self.ctl(&["status", "--json"]).exits(0).stdout).unwrap()
    }

    fn console(&self) -> Okvm {
        self.okvm(&["console", "run/vm"])
    }

    fn connect(&self, socket: &str) -> UnixStream {
        UnixStream::connect(self.files.join(&format!("run/vm/{socket}.sock"))).unwrap()
    }

    fn log_length(&self) -> u64 {
        self.files.join("state/console.log").metadata().unwrap().len()
    }
}

#[track_caller]
fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never came to pass");
        thread::sleep(Duration::from_millis(50));
    }
}
