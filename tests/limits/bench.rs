//! A folder for one trial, and `okvm` run in it under caps on memory and time.

use std::{
    cell::Cell,
    fs::{self, File},
    path::PathBuf,
    process::Command,
};

use super::{GIB, MIB};
use crate::support::{Accel, Files, Okvm, Output, okvm, run, succeed, tool};

/// What a process may map for its data: a guest's default RAM, and as much again.
const MEMORY: u64 = 512 * MIB;
/// QEMU reserves this much for the code that it translates, and for its threads.
const QEMU_MEMORY: u64 = 2 * GIB;
/// Seconds of the processor, and of the clock. Only a failing case comes near them.
const BUSY: u32 = 100;
pub const PATIENCE: u32 = 300;

pub struct Bench {
    files: Files,
    memory: Cell<u64>,
}

impl Bench {
    pub fn new() -> Self {
        let extra = if Accel::best() == Accel::Qemu { QEMU_MEMORY } else { 0 };
        Self { files: Files::new(), memory: Cell::new(MEMORY + extra) }
    }

    /// Raises the cap on memory, for a larger guest or an input that must be held.
    pub fn allow(&self, bytes: u64) -> &Self {
        self.memory.set(self.memory.get() + bytes);
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.files.join(name)
    }

    /// Makes a file, and the folders above it.
    pub fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
        self
    }

    /// Makes a file that starts so, and goes on with a hole up to this length.
    pub fn sparse(&self, name: &str, start: impl AsRef<[u8]>, len: u64) -> &Self {
        self.file(name, start);
        File::options().write(true).open(self.path(name)).unwrap().set_len(len).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Runs a program of the host. Its name and arguments are one space apart.
    #[track_caller]
    pub fn host(&self, package: &str, line: &str) -> &Self {
        let (program, arguments) = line.split_once(' ').unwrap();
        succeed(tool(program, package).args(arguments.split(' ')).current_dir(self.files.path()));
        self
    }

    /// `command`, with the caps that the kernel keeps.
    pub fn capped(&self, command: Okvm) -> Command {
        let (command, mut prlimit) = (command.command(), tool("prlimit", "util-linux"));
        prlimit.args([format!("--data={}", self.memory.get()), format!("--cpu={BUSY}")]);
        prlimit.arg("--core=0").arg(command.get_program()).args(command.get_args());
        prlimit.env_remove("OKVM_LOG").current_dir(self.files.path());
        prlimit
    }

    /// Runs `command` to its end, with `keys` as its input.
    pub fn typing(&self, command: Okvm, keys: &str) -> Output {
        let (capped, mut timeout) = (self.capped(command), tool("timeout", "coreutils"));
        timeout.args(["--signal=KILL", &PATIENCE.to_string()]);
        timeout.arg(capped.get_program()).args(capped.get_args());
        timeout.env_remove("OKVM_LOG").current_dir(self.files.path());
        let keys = File::open(self.file("keys", keys).path("keys")).unwrap();
        let output = timeout.stdin(keys).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).replace('\r', "");
        let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
        let status = output.status.code();
        let status =
            status.unwrap_or_else(|| panic!("{}, perhaps at a cap: {stderr}", output.status));
        Output { status, stdout, stderr }
    }

    pub fn okvm(&self, arguments: &str) -> Output {
        self.typing(okvm(arguments.split_whitespace()), "")
    }

    /// Runs a machine with these options, and then this Forth in decimal.
    pub fn eval(&self, options: &str, source: &str) -> Output {
        self.typing(machine(options).eval(&format!("decimal {source}")), "")
    }

    /// Starts a machine with these options, and sees that it gets as far as running Forth.
    pub fn start(&self, options: &str) -> Output {
        let output = self.eval(options, ".( started)");
        if output.status == 0 { output.prints("started") } else { output }
    }

    /// As [`Self::prompt_with`], on a plain machine.
    pub fn prompt(&self, source: &str) -> Output {
        self.prompt_with("", source)
    }

    /// Has the prompt load this Forth in decimal, and sees that it still works afterwards. The
    /// status is the code of what was thrown.
    pub fn prompt_with(&self, options: &str, source: &str) -> Output {
        const KEYS: &str = r#"decimal : try " fload host:,\t.fth" evaluate ;
            : show dup ." thrown=" .d cr throw ; ' try catch show
            6 7 * .d .( alive)
        "#;
        self.file("source/t.fth", format!("{source}\n"));
        let command = machine(&format!("--dir source --setenv auto-boot?=false {options}"));
        let output = self.typing(command, KEYS).prints("42 alive");
        let code = output.stdout.rsplit_once("thrown=").unwrap().1.split(' ').next().unwrap();
        Output { status: code.parse().unwrap_or_else(|_| panic!("{output:?}")), ..output }
    }

    /// Tokenizes this source to the file `rom`.
    pub fn tokenize(&self, source: &str) -> Output {
        self.file("t.fs", source).okvm("fcode tokenize t.fs -o rom")
    }

    /// Makes `rom` the ROM of a PCI card named `card`, whose program goes on with `body`.
    pub fn pci_rom(&self, body: &str) -> &Self {
        let source = format!(
            "f[ 1234 5678 020000 ]f pci-header fcode-version3 \" card\" device-name
            my-address my-space encode-phys 0 encode-int encode+ 0 encode-int encode+
            \" reg\" property {body} fcode-end pci-header-end"
        );
        self.tokenize(&source).exits(0);
        self
    }
}

/// `okvm run` with these options.
pub fn machine(options: &str) -> Okvm {
    run().args(options.split_whitespace())
}

/// The last number that a run printed, which must succeed.
#[track_caller]
pub fn last_number(output: Output) -> u64 {
    output.exits(0).stdout.split_whitespace().last().unwrap().parse().unwrap()
}

/// Where a failure leaves the status alone: 1, if the run tells of `failure`.
pub fn failed_if(output: Output, failure: &str) -> Output {
    let output = output.exits(0);
    Output { status: output.stdout.contains(failure).into(), ..output }
}
