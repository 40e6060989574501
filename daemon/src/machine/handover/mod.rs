//! What becomes of a kernel's hand-over: a report, and with `--handover` its files.

mod elf;

use std::{
    fs,
    io::ErrorKind,
    ops::Range,
    path::{Path, PathBuf},
};

use okvm_abi::{handover::HandOver, platform::Platform};
use okvm_vmm::GuestRam;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::{exit::Failure, util::files};

const TREE: &str = "tree.dtb";
const KERNEL: &str = "kernel.elf";
const INITRD: &str = "initrd";
const SUMMARY: &str = "handover.json";

/// Checks a hand-over, which the guest may have made up, and tells the user of it.
pub fn report(state: &HandOver, ram: GuestRam) -> Result<(), Failure> {
    let parts = [
        ("kernel", Some(&state.kernel)),
        ("device tree", state.tree.as_ref()),
        ("page table", state.page_table.as_ref()),
        ("initrd", state.initrd.as_ref()),
    ];
    let mut lines = String::new();
    for (name, range) in parts.into_iter().filter_map(|(name, range)| Some((name, range?))) {
        let Range { start, end } = range;
        if !ram.contains(range) {
            let cause = format!("its {name} at {start:#x}..{end:#x} is not in RAM");
            return Err(Failure::guest(format!("the client handed over to a kernel, but {cause}")));
        }
        lines += &format!("\n{name}: {} bytes at {start:#x}", end - start);
    }
    tracing::info!(
        "the client handed over to a {}-bit {}-endian kernel at {:#x}{lines}\ncommand line: {:?}",
        bits(state),
        byte_order(state),
        state.entry,
        state.command_line,
    );
    Ok(())
}

fn bits(state: &HandOver) -> u32 {
    if state.is_64_bit { 64 } else { 32 }
}

fn byte_order(state: &HandOver) -> &'static str {
    if state.is_little_endian { "little" } else { "big" }
}

/// The folder of `--handover`.
#[derive(Debug)]
pub struct Folder(PathBuf);

impl Folder {
    /// Makes the folder. A slip of the hand must not cost the user a kernel or an initrd, so only
    /// an earlier hand-over's files are replaced.
    pub fn prepare(path: &Path, platform: Platform) -> Result<Self, Failure> {
        if platform.is_native() {
            return Err(Failure::input(format!(
                "`handover` is for PowerPC kernels, and the platform is {}; see --platform",
                platform.name()
            )));
        }
        files::create_folder(path)?;
        let exists = |name: &&str| path.join(name).symlink_metadata().is_ok();
        match [TREE, KERNEL, INITRD].into_iter().find(exists).filter(|_| !exists(&SUMMARY)) {
            Some(name) => Err(Failure::input(format!(
                "{} is not from an earlier hand-over; give `handover` another directory",
                path.join(name).display()
            ))),
            None => Ok(Self(path.into())),
        }
    }

    /// Writes the files of a hand-over that has passed [`report`].
    pub fn save(&self, state: &HandOver, ram: GuestRam) -> Result<(), Failure> {
        // Until the summary is whole again, an empty one marks the other files as ours.
        files::replace(&self.0.join(SUMMARY), b"")?;
        let bytes = |range: &Range<u64>| ram.read(range).unwrap_or_default();
        let kernel = elf::wrap(state, &bytes(&state.kernel));
        let optional = |name, range: &Option<Range<u64>>| match range {
            Some(range) => self.write(name, range, &bytes(range)),
            None => self.remove(name).map(|()| Value::Null),
        };
        let registers = state.registers.iter().map(|(name, value)| (name.clone(), hex(*value)));
        let summary = json!({
            "entry": hex(state.entry),
            "bits": bits(state),
            "byte-order": byte_order(state),
            "registers": registers.collect::<Map<_, _>>(),
            "command-line": state.command_line,
            "kernel": self.write(KERNEL, &state.kernel, &kernel)?,
            "tree": optional(TREE, &state.tree)?,
            "initrd": optional(INITRD, &state.initrd)?,
        });
        files::replace(&self.0.join(SUMMARY), format!("{summary:#}\n").as_bytes())
    }

    /// Gives the file's entry in the summary.
    fn write(&self, name: &str, range: &Range<u64>, bytes: &[u8]) -> Result<Value, Failure> {
        files::replace(&self.0.join(name), bytes)?;
        let sum = format!("{:x}", Sha256::digest(bytes));
        Ok(json!({ "file": name, "address": hex(range.start), "size": bytes.len(), "sha256": sum }))
    }

    fn remove(&self, name: &str) -> Result<(), Failure> {
        let path = self.0.join(name);
        match fs::remove_file(&path) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(files::unwritten(&path, &error))
            }
            _ => Ok(()),
        }
    }
}

/// Most readers of JSON would round a 64-bit number.
fn hex(number: u64) -> Value {
    format!("{number:#x}").into()
}
