//! The prompt: the line editor, the Forth interpreter, and every built-in word.

use std::{sync::LazyLock, time::Duration};

use okvm_abi::link::Terminal;

use crate::{input::Input, simulator::Simulation, words::Words};

/// Phrases that give a word what it needs to get past its first check.
const PHRASES: [&str; 14] = [
    "a",
    "b",
    "pad 20",
    "here 100",
    "load-base 100000",
    "\" a\"",
    "\" /chosen\"",
    "\" open\"",
    "' dup",
    "['] a",
    "stdout @",
    "0 peer",
    "{ a ; b }",
    "-> a",
];

/// A display in RAM that becomes the console, for the terminal emulator.
const DISPLAY: &str = "dev / new-device \" d\" device-name \" display\" device-type\n\
    : a load-base to frame-buffer-adr default-font set-font 100 80 20 8 fb8-install ;\n\
    ' a is-install finish-device device-end \" /d\" output\n\
    \" \"(1b)[2;3Hx\"(1b)[2L\"(1b)[7m\"(1b)[3P\"(0a 0c)\" type\n";

/// The same display in FirmWorks' direct colour.
const DIRECT: &str = r#"select /d 100 80 20 8 400 20 fb-install unselect
    stdout @ to my-self 100 80 20 8 200 10 fb-install 0 to my-self
    screen-ih . " reset-screen" $call-screen
"#;

/// Other makers' commands, and the client services as methods.
const VENDORS: [&str; 4] = [
    "cd /chosen .attributes dend cd . show-disks show-ttys probe-scsi-all ??cr\n",
    r#"select /memory begin-select / unselect " /memory" select-dev end-select-dev unselect-dev
    "#,
    r#"disable-interrupts pad 9 1234 wfill pad 9 1234 lfill enable-interrupts 8 to file-size
    load-base release-load-area " /memory" $boot
    "#,
    r#": a " /openprom/client-services" find-package drop find-method drop execute ;
    0 1000 100000 " claim" a 8 swap " release" a 10 0 1 " claim" " /memory" open-dev $call-method
    20 pad " name"(00)" drop " /chosen"(00)" drop " finddevice" a " getprop" a
    "#,
];

/// The first byte of an input whose user waits for the slow display.
const PATIENT: u8 = 2;

/// The end-to-end tests' tables, whose second column is a command.
const TABLES: [&str; 8] = [
    include_str!("../../tests/words/forth.txt"),
    include_str!("../../tests/words/forth-2012.txt"),
    include_str!("../../tests/words/admin.txt"),
    include_str!("../../tests/words/assembler.txt"),
    include_str!("../../tests/words/debugging.txt"),
    include_str!("../../tests/words/packages.txt"),
    include_str!("../../tests/words/locals.txt"),
    include_str!("../../tests/words/apple.txt"),
];

/// The words of the reference, and the phrases.
pub(crate) static WORDS: LazyLock<Words> = LazyLock::new(|| {
    let entries = include_str!("../../docs/words.md").lines();
    let names = entries.filter_map(|entry| Some(entry.split_once(" ( ")?.0));
    Words::new(names.chain(PHRASES.into_iter().cycle().take(256)))
});

/// The first byte chooses a terminal or a pipe, and the user's patience. The rest is typed.
pub fn run(data: &[u8]) {
    let mut input = Input(data);
    let choice = input.byte();
    let mut simulation = Simulation::typing(WORDS.expand(input.0));
    simulation.plan.terminal = (choice & 1 != 0).then_some(Terminal { columns: 40, rows: 10 });
    if choice == PATIENT {
        simulation.patience = Duration::from_secs(5);
    }
    simulation.run();
}

/// A few lines each of the tables, and the editing keys.
pub fn seeds() -> Vec<Vec<u8>> {
    let rows = TABLES.iter().flat_map(|table| table.lines());
    let commands = rows.filter_map(|row| row.split(" |").nth(1));
    let lines: Vec<_> = commands.filter(|it| !it.starts_with(" @ ")).map(str::trim).collect();
    let texts: Vec<_> = lines.chunks(5).map(|lines| lines.join("\n") + "\n").collect();
    let piped = WORDS.shrink(texts.iter().map(String::as_str).chain(VENDORS));
    let shown = WORDS.shrink([DISPLAY, &[DISPLAY, DIRECT].concat()]);
    let keys =
        b"\x01one two\x02\x1bb\x0b\x19\x01\x04\x05\x17\rdu\t\x1f\x15\x10\x1b[A\x0e\x12\x0c\r";
    let inputs = piped.iter().map(|text| (0, text)).chain(shown.iter().map(|text| (PATIENT, text)));
    inputs.map(|(choice, text)| [&[choice], &text[..]].concat()).chain([keys.to_vec()]).collect()
}
