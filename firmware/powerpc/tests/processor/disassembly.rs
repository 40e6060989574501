//! Disassembly agrees with GNU objdump.

use std::collections::BTreeSet;
use std::process::Command;

use fastrand::Rng;
use okvm_powerpc::disassemble;
use okvm_powerpc::isa::{Op, Operand, ROWS};

use crate::support::qemu::output_of;
use crate::support::words::{put, random_word};

const ADDRESS: u64 = 0x1000_0000;

/// The text of each word, for a processor.
fn objdump(words: &[u32], processor: &str) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>())
        .unwrap();
    let output = output_of(
        Command::new("powerpc-linux-gnu-objdump")
            .args(["-Dz", "-bbinary", "-mpowerpc:common64", "-EB", "--no-show-raw-insn"])
            .args([format!("-M{processor}"), format!("--adjust-vma={ADDRESS}")])
            .arg(file.path()),
    );
    let text = String::from_utf8(output).unwrap();
    let lines: Vec<_> =
        text.lines().filter_map(|line| Some(line.split_once(":\t")?.1.into())).collect();
    assert_eq!(lines.len(), words.len());
    lines
}

#[test]
fn every_row_reads_as_objdump_has_it() {
    // Those that are modelled, and one that has no name.
    let named = [1, 8, 9, 18, 19, 22, 25, 26, 27, 256, 259, 268, 269, 287, 700, 815];
    let registers: Vec<_> = named.into_iter().chain(272..276).chain(528..544).collect();
    let mut rng = Rng::with_seed(3);
    let (mut ops, mut words) = (Vec::new(), Vec::new());
    for row in &ROWS {
        let is_branch = row.mnemonic.starts_with("bc");
        for _ in 0..if is_branch { 4000 } else { 400 } {
            let mut word = random_word(row, &mut rng);
            if row.operands.contains(&Operand::Spr) {
                word = put(word, Operand::Spr, registers[rng.usize(..registers.len())]);
            }
            ops.push(row.op);
            words.push(word);
        }
    }

    let (newer, older) = (objdump(&words, "power9"), objdump(&words, "7450"));
    let (mut compared, mut differences) = (BTreeSet::<Op>::new(), Vec::new());
    for (n, &word) in words.iter().enumerate() {
        // objdump refuses invalid forms, which are more use by their names. The older processor
        // has other hints in its branches, and so speaks only for the rows that the newer lacks,
        // or has with other operands.
        let is_older = matches!(
            ops[n],
            Op::Dcba | Op::Mftb | Op::Mcrxr | Op::Mfsr | Op::Mfsrin | Op::Mtsr | Op::Mtsrin
        ) || ops[n] == Op::Tlbie;
        let expected = if is_older { &older[n] } else { &newer[n] };
        if !expected.starts_with(".long") {
            compared.insert(ops[n]);
            let ours = disassemble(word, ADDRESS + 4 * n as u64);
            if ours != *expected {
                differences.push(format!("{word:08x}: {ours}, but objdump has {expected}"));
            }
        }
    }
    let step = differences.len() / 40 + 1;
    let sample: Vec<_> = differences.iter().step_by(step).collect();
    assert!(sample.is_empty(), "{} differ: {sample:#?}", differences.len());
    let missed: Vec<_> =
        ROWS.iter().map(|row| row.op).filter(|op| !compared.contains(op)).collect();
    assert_eq!(missed, []);
}

#[test]
fn words_outside_the_table_read_as_objdump_has_them() {
    let words = [0, 0xfc22_182a, 0x1022_1880, 0x7c00_046c, 0x0400_0000];
    let ours: Vec<_> = words.iter().map(|&word| disassemble(word, 0)).collect();
    assert_eq!(ours, objdump(&words, "7450"));
}
