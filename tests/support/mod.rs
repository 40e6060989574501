//! The harness of the end-to-end tests.
//!
//! ```text
//! assert_eq!(forth("1 2 + ."), "3 ");
//! run().eval("nonsense").output().exits(1).logs("nonsense");
//!
//! let disk = Files::new().with("a.txt", "text").disk(Label::Gpt, FileSystem::Fat16);
//! let mut session = run().disk(&disk).on_terminal();
//! session.expect("ok ").send("dir disk:1\r").expect_screen("a.txt");
//! ```
//!
//! Machines run under KVM where it is usable, else under QEMU; `OKVM_TEST_ACCEL=qemu` forces that.

mod client;
mod command;
mod disk;
mod grub;
mod media;
mod namespace;
pub mod powerpc;
pub mod refusals;
mod session;

use std::{env, path::PathBuf, process::Command};

pub use client::{assemble, assemble_at};
pub use command::{Accel, Okvm, Output, forth, interprets, okvm, run, run_under, under_each_accel};
pub use disk::{FileSystem, Files, Label};
pub use media::{blank, noise, suffixed};
pub use session::Session;

/// A program of the host, and the Debian package that has it.
pub fn tool(program: &str, package: &str) -> Command {
    let path = format!("{}:/usr/sbin:/sbin", env::var("PATH").unwrap_or_default());
    let found = env::split_paths(&path).map(|dir| dir.join(program)).find(|file| file.is_file());
    Command::new(found.unwrap_or_else(|| panic!("{program} is missing: install {package}")))
}

/// Runs a command that must succeed, and gives its standard output.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// The file whose path ends with `name`, of those that Debian's gforth installs.
pub fn gforth_file(name: &str) -> String {
    let files = succeed(tool("dpkg", "dpkg").args(["-L", "gforth-common"]));
    files.lines().find(|path| path.ends_with(name)).expect("install gforth").into()
}

/// Builds C source as a library for `LD_PRELOAD`, in `files`.
pub fn preload(files: Files, source: &str) -> (Files, PathBuf) {
    let files = files.with("preload.c", source);
    let library = files.join("preload.so");
    let mut gcc = tool("gcc", "gcc");
    succeed(gcc.args(["-shared", "-fPIC", "-o"]).arg(&library).arg(files.join("preload.c")));
    (files, library)
}
