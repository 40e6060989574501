//! Builds `okvm` command lines, and checks how they end.

use std::{
    env,
    ffi::{OsStr, OsString},
    fmt,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use super::{Session, tool};

/// What runs a machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accel {
    Kvm,
    Qemu,
}

impl Accel {
    /// KVM if it is usable, else QEMU.
    pub fn best() -> Self {
        static BEST: LazyLock<Accel> = LazyLock::new(|| {
            let forced = env::var("OKVM_TEST_ACCEL").is_ok_and(|name| name == "qemu");
            let kvm = std::fs::File::options().read(true).write(true).open("/dev/kvm");
            if kvm.is_ok() && !forced { Accel::Kvm } else { Accel::Qemu }
        });
        *BEST
    }
}

/// Whether clients are interpreted, slowly and with some instructions missing.
pub fn interprets(accel: Accel) -> bool {
    accel == Accel::Kvm && Path::new("/sys/module/kvm_pvm").exists()
}

/// Runs `test` under KVM if it is usable, and under QEMU.
pub fn under_each_accel(mut test: impl FnMut(Accel)) {
    let kvm = (Accel::best() == Accel::Kvm).then_some(Accel::Kvm);
    for accel in kvm.into_iter().chain([Accel::Qemu]) {
        println!("under {accel:?}");
        test(accel);
    }
}

/// `okvm` with these arguments.
pub fn okvm<S: AsRef<OsStr>>(args: impl IntoIterator<Item = S>) -> Okvm {
    Okvm::default().args(args)
}

/// `okvm run`, under the best accelerator.
pub fn run() -> Okvm {
    run_under(Accel::best())
}

/// `okvm run`, under this accelerator.
pub fn run_under(accel: Accel) -> Okvm {
    okvm(["run", "--accel", if accel == Accel::Kvm { "kvm" } else { "qemu" }])
}

/// What this Forth prints; it must not fail.
#[track_caller]
pub fn forth(source: &str) -> String {
    run().eval(source).output().exits(0).stdout
}

/// A command line that has not run yet.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Okvm {
    args: Vec<OsString>,
    env: Vec<(OsString, OsString)>,
    folder: Option<PathBuf>,
    input: Vec<u8>,
}

impl Okvm {
    pub fn args<S: AsRef<OsStr>>(mut self, args: impl IntoIterator<Item = S>) -> Self {
        self.args.extend(args.into_iter().map(|arg| arg.as_ref().into()));
        self
    }

    /// Adds an option, such as `--nvram`, and its value.
    pub fn option(self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.args([name.as_ref(), value.as_ref()])
    }

    pub fn eval(self, source: &str) -> Self {
        self.option("--eval", source)
    }

    pub fn disk(self, image: impl AsRef<Path>) -> Self {
        self.option("--disk", image.as_ref())
    }

    pub fn client(self, program: impl AsRef<Path>) -> Self {
        self.option("--client", program.as_ref())
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.env.push((name.into(), value.as_ref().into()));
        self
    }

    pub fn in_folder(self, folder: impl AsRef<Path>) -> Self {
        Self { folder: Some(folder.as_ref().into()), ..self }
    }

    /// What [`Self::output`] pipes in. Without it, input ends at once.
    pub fn stdin(self, input: impl AsRef<[u8]>) -> Self {
        Self { input: input.as_ref().into(), ..self }
    }

    /// Runs to the end.
    #[track_caller]
    pub fn output(self) -> Output {
        let mut session = self.on_pipes();
        session.send(&self.input).close_input();
        session.finish()
    }

    /// Starts with the console on pipes.
    pub fn on_pipes(&self) -> Session {
        Session::on_pipes(self.command())
    }

    /// Starts with the console on a controlling terminal of 80 by 24.
    pub fn on_terminal(&self) -> Session {
        let mut setsid = tool("setsid", "util-linux");
        setsid.args(["--ctty", env!("CARGO_BIN_EXE_okvm")]);
        Session::on_terminal(self.complete(setsid))
    }

    /// The bare command, for a test that does its own plumbing.
    pub fn command(&self) -> Command {
        self.complete(Command::new(env!("CARGO_BIN_EXE_okvm")))
    }

    fn complete(&self, mut command: Command) -> Command {
        command.args(&self.args).env_remove("OKVM_LOG").envs(self.env.iter().cloned());
        if let Some(folder) = &self.folder {
            command.current_dir(folder);
        }
        command
    }
}

/// How a run ended.
#[derive(Clone)]
pub struct Output {
    /// The exit status; as in a shell, 128 plus the number of a fatal signal.
    pub status: i32,
    /// The console, with no carriage returns.
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert!(self.status == status, "expected exit {status}, got {self:?}");
        self
    }

    /// Asserts that the console showed `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "expected {text:?} on stdout, got {self:?}");
        self
    }

    /// Asserts that standard error has `text`.
    #[track_caller]
    pub fn logs(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "expected {text:?} on stderr, got {self:?}");
        self
    }
}

impl fmt::Debug for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (stdout, stderr) = (tail(&self.stdout), tail(&self.stderr));
        write!(f, "exit {}\n--- stdout\n{stdout}\n--- stderr\n{stderr}", self.status)
    }
}

/// The end of `text`, fit for a failure's message.
pub(super) fn tail(text: &str) -> String {
    let start = text.char_indices().rev().nth(4000).map_or(0, |(index, _)| index);
    text[start..].replace('\x1B', "\\e").replace('\x0C', "\\f")
}
