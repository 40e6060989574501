//! What Sun's, FirmWorks' and Apple's firmware does beyond the standard, and their drivers rely on.
//! Each program here is a small one with the same habit.

mod apple;
mod drivers;
mod kernels;
mod prompt;
mod qemu_cards;
mod sun_disks;

use std::path::PathBuf;

use crate::{apple_disks::sh, support::*};

/// Tokenizes `source`, and gives the output's path.
#[track_caller]
fn tokenize(files: &Files, source: &str) -> PathBuf {
    std::fs::write(files.join("card.fth"), source).unwrap();
    okvm(["fcode", "tokenize", "card.fth"]).in_folder(files.path()).output().exits(0);
    files.join("card.fc")
}

fn program(body: &str) -> String {
    format!("fcode-version3 hex\n{body}\nfcode-end\n")
}

/// Probes `body` as the card in the first SBus slot, and then interprets `commands`.
#[track_caller]
fn on_sbus(body: &str, commands: &str) -> Output {
    let files = Files::new();
    run().option("--card", tokenize(&files, &program(body))).eval(commands).output()
}

/// A PCI ROM with these vendor and device IDs and this class.
fn pci_rom(files: &Files, ids: &str, body: &str) -> PathBuf {
    tokenize(files, &format!("tokenizer[ {ids} ]tokenizer pci-header {} pci-end", program(body)))
}
