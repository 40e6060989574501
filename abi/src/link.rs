//! The link between the firmware and the monitor, for what no standard PC part carries: the
//! user's options, stored settings, bulk console output and the run's outcome.
//!
//! The firmware encodes a [`Request`] into the mailbox, raises the request count and rings
//! [`DOORBELL_PORT`](crate::layout::DOORBELL_PORT). The monitor overwrites it with the [`Reply`]
//! and then makes the reply count equal. Both ends come from one build, so the encoding has no
//! version.

use alloc::{string::String, vec::Vec};
use core::ops::Range;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    bench::Bench,
    check::{Check, Fact},
    debug::{Order, Report},
    handover::HandOver,
    layout::MAILBOX_SIZE,
    layout::PciFunction,
    observe::{Interest, Note},
    platform::Platform,
    quirk::{Negotiated, Quirks},
    settings::Settings,
};

/// Offsets within the mailbox. Integers are little-endian.
pub mod mailbox {
    /// `u64`, set before the start: the machine's RAM in bytes.
    pub const RAM_SIZE: u64 = 0;
    /// `u32`, set before the start: the time-stamp counter's rate in kHz, or 0 if unknown.
    pub const TSC_KHZ: u64 = 8;
    /// `u32`: how many requests the firmware has made.
    pub const REQUESTS: u64 = 12;
    /// `u32`: the request count that the monitor answered last.
    pub const REPLIES: u64 = 16;
    /// `u32`: the length of the message.
    pub const LENGTH: u64 = 20;
    /// `u32`: not 0 if a poll would report a break. The monitor may set it at any time.
    pub const BREAK: u64 = 28;
    /// `u32`, set before the start: not 0 if the RAM is flat.
    pub const FLAT_RAM: u64 = 32;
    /// The message.
    pub const MESSAGE: u64 = 64;
    /// `u32`: [`JOURNAL_MARK`] plus how many bytes of the journal are used; anything else if it is
    /// empty. The firmware raises it once those bytes are there, and the monitor clears it.
    pub const JOURNAL_LENGTH: u64 = 24;
    /// Tells a length from what a kernel that has taken the mailbox over leaves there.
    pub const JOURNAL_MARK: u32 = 0xD1A7_0000;
    /// The size of the journal.
    pub const JOURNAL_SIZE: u32 = 32 << 10;
    /// The journal, which ends the mailbox: encoded notes, one after another.
    pub const JOURNAL: u64 = super::MAILBOX_SIZE - JOURNAL_SIZE as u64;

    /// How many bytes the journal holds, given the value at [`JOURNAL_LENGTH`].
    pub fn journal_length(field: u32) -> usize {
        field.checked_sub(JOURNAL_MARK).filter(|&length| length <= JOURNAL_SIZE).unwrap_or(0)
            as usize
    }
}

/// The longest encoded message.
pub const MAX_MESSAGE: usize = (mailbox::JOURNAL - mailbox::MESSAGE) as usize;
/// The most bytes that one [`Request::Print`] or [`Request::ReadFile`] moves.
pub const MAX_CHUNK: usize = 128 << 10;

/// What the firmware asks of the monitor. Unless noted, the reply is [`Reply::Done`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    /// What is this machine to do? Gets [`Reply::Plan`].
    Plan,
    /// Hands over the next script, once each over the whole run. Gets [`Reply::Script`].
    NextScript,
    /// Gets [`Reply::Bytes`]: at most [`MAX_CHUNK`] bytes of a file, fewer only at its end.
    ReadFile {
        /// The file, from a [`HostFile`].
        file: FileId,
        /// Where to start.
        offset: u64,
    },
    /// Console output, in order with what went through the 16550.
    Print(#[serde(with = "serde_bytes")] Vec<u8>),
    /// What has happened on the host? Gets [`Reply::Events`].
    Poll,
    /// Feed the 16550 no more input until [`Request::ReturnInput`]. Gets [`Reply::Events`].
    HoldInput,
    /// Puts input that the firmware read ahead back at the head of the queue, and feeds again.
    ReturnInput(Vec<u8>),
    /// Replaces the stored settings. They are durable once the reply is [`Reply::Done`].
    Store(Settings),
    /// The firmware has reached a stage.
    Stage(Stage),
    /// An x86 Linux is about to start, or a boot loader seems to have found no room for one.
    Linux(LinuxLoad),
    /// Something has happened that decides whether the run did its job.
    Milestone(Milestone),
    /// Has time run out? Gets [`Reply::Flag`]. If it has, the last break was the monitor's, which
    /// waits for [`Outcome::Interrupted`].
    TimedOut,
    /// Runs a SCSI command on one of [`Plan::drives`], for a back end that has no model of it.
    /// Gets [`Reply::Bytes`]: the sense data, which is empty if the command went well.
    Scsi {
        /// The drive's target.
        target: u8,
        /// The logical unit.
        unit: u16,
        /// The command, padded with zeros.
        command: [u8; 16],
        /// The physical address and the length of the room for the drive's data.
        data: (u32, u32),
    },
    /// Something that [`Plan::check`] asked about.
    Fact(Fact),
    /// What the firmware has seen of [`Plan::interest`].
    Notes(Vec<Note>),
    /// Hands over the Forth that [`Events::command`] told of. Gets [`Reply::Bytes`], or
    /// [`Reply::Done`] if it has been withdrawn.
    TakeCommand,
    /// That Forth has run, or has failed with this message.
    CommandDone(Result<(), String>),
    /// Gets [`Reply::Order`], if there is [`Plan::has_debugger`].
    Debug(Report),
    /// Where in the source is this address of the file of [`Plan::described_entry`]? Gets
    /// [`Reply::Text`], if that is known.
    Locate(u64),
    /// Sets the next [`Plan::negotiated`]. A [`Request::Reset`] follows.
    Negotiated(Negotiated),
    /// Resets the machine. There is no reply.
    Reset {
        /// What the next [`Plan::boot`] is, for that one start.
        boot: Option<String>,
    },
    /// Ends the run. There is no reply.
    Finish(Outcome),
    /// Ends the run, since a kernel takes the machine over. There is no reply.
    HandOver(HandOver),
}

/// The monitor's answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "only one reply exists at a time")]
pub enum Reply {
    /// The request was carried out.
    Done,
    /// The request failed, for this reason.
    Failed(String),
    /// Answers [`Request::Plan`].
    Plan(Plan),
    /// The next script as UTF-8 text, or none when all have been handed over.
    Script(Option<HostFile>),
    /// Yes or no.
    Flag(bool),
    /// Part of a file.
    Bytes(#[serde(with = "serde_bytes")] Vec<u8>),
    /// What has happened on the host.
    Events(Events),
    /// What to do with the client.
    Order(Order),
    /// A place in the source.
    Text(String),
}

/// What the user asked of this machine.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    /// What clients see.
    pub platform: Platform,
    /// How the firmware is to differ.
    pub quirks: Quirks,
    /// What the firmware has last rebooted for.
    pub negotiated: Option<Negotiated>,
    /// The terminal that the console is on; none when input or output is a pipe or a file.
    pub terminal: Option<Terminal>,
    /// Scripts take the place of the banner, automatic booting and the prompt.
    pub scripted: bool,
    /// What to boot, as typed after `boot`, in place of the configured default.
    pub boot: Option<String>,
    /// [`Plan::boot`] comes from a [`Request::Reset`], so it is booted even ahead of scripts.
    pub rebooting: bool,
    /// A program to boot from the host, with no disk.
    pub client: Option<HostFile>,
    /// The initial RAM disk for a Linux kernel whose arguments name none.
    pub initrd: Option<HostFile>,
    /// How many processors wait for a kernel to start them, besides the firmware's.
    pub other_cpus: u8,
    /// The stored configuration variables.
    pub stored: Settings,
    /// Configuration variables, in stored form, that hold for this run only.
    pub overrides: Settings,
    /// Device aliases for PCI functions.
    pub aliases: Vec<(String, PciFunction)>,
    /// The built-in display is the console's output, unless `output-device` is set.
    pub console_on_screen: bool,
    /// What is known of the ROMs of PCI functions.
    pub card_roms: Vec<(PciFunction, CardRom)>,
    /// The dialect of any other function's FCode.
    pub other_cards: CardDialect,
    /// The PCI functions that are stand-ins, with no hardware to wait for.
    pub stand_ins: Vec<PciFunction>,
    /// The models and the trace of all stand-ins.
    pub bench: Bench,
    /// A report on the cards' FCode takes the place of scripts and the prompt.
    pub check: Option<Check>,
    /// The cards of the stand-in SBus, by slot.
    pub sbus_cards: Vec<SbusCard>,
    /// A bit for each slot of PCI bus 0 that is known to be empty, so that looking costs nothing.
    pub empty_slots: u32,
    /// The drives on the SCSI adapter, in the order of their targets.
    pub drives: Vec<Drive>,
    /// What the monitor wants to be told.
    pub interest: Interest,
    /// `go` leaves the client to the monitor's [`Order`]s.
    pub has_debugger: bool,
    /// The entry point of the ELF file whose debugging information the monitor has.
    pub described_entry: Option<u64>,
    /// The monitor wants [`Note::Executed`] of that program.
    pub measures_coverage: bool,
    /// The host interprets clients, and lacks some instructions.
    pub interprets_clients: bool,
    /// Random bytes, new at each start.
    pub seed: [u8; 16],
}

impl Plan {
    /// Whether the machine has the built-in display.
    pub fn has_display(&self) -> bool {
        self.aliases.iter().any(|(alias, _)| alias == "screen")
    }
}

/// How many targets a SCSI bus has.
pub const MAX_DRIVES: usize = 16;

/// A CD or tape drive.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Drive {
    /// The adapter that it is on.
    pub adapter: PciFunction,
    /// Whether it is a tape drive.
    pub is_tape: bool,
    /// Its device alias.
    pub alias: String,
}

/// A terminal's size in characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Terminal {
    /// Its width.
    pub columns: u16,
    /// Its height.
    pub rows: u16,
}

/// The machine that a card's FCode was written for. The default is big-endian with 32-bit cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CardDialect {
    /// Its cells have 64 bits.
    pub wide_cells: bool,
    /// Its memory is little-endian.
    pub little_endian: bool,
}

/// What the bus cannot tell of a PCI function's ROM.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CardRom {
    /// The dialect of its FCode.
    pub dialect: CardDialect,
    /// The length of its file. The ROM's BAR is padded, which would hide that it is cut short.
    pub size: Option<u32>,
}

/// How many slots the stand-in SBus has.
pub const SBUS_SLOTS: usize = 16;

/// A card of the stand-in SBus.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SbusCard {
    /// What lies at the start of its slot.
    pub rom: HostFile,
    /// The dialect of its FCode.
    pub dialect: CardDialect,
}

/// Names a file that the monitor offers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileId(pub u32);

/// A file that the monitor offers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostFile {
    /// For [`Request::ReadFile`].
    pub id: FileId,
    /// What messages call it.
    pub name: String,
    /// Its length in bytes.
    pub size: u64,
}

/// The state of the host's side of the console.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Events {
    /// The user has sent a break. Only [`Request::Poll`] reports it, and only once.
    pub abort: bool,
    /// Forth from the host waits to be run at the prompt.
    pub command: bool,
    /// Every byte fed so far has reached the 16550's receive FIFO.
    pub input_delivered: bool,
    /// Input is at its end, and all of it has reached the 16550's receive FIFO.
    pub input_ended: bool,
    /// The terminal's present size.
    pub terminal: Option<Terminal>,
}

/// How far the machine has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    /// Probing for devices.
    Probing,
    /// At the `ok` prompt.
    Prompt,
    /// Running a client program.
    Client,
    /// A Linux kernel is about to start, or a client is loading one.
    Kernel,
}

/// What decides whether an x86 Linux will fit in RAM.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinuxLoad {
    /// What the kernel's header says that it needs to unpack itself.
    pub init_size: u64,
    /// It is in memory. Until then, nothing is known of its initrd and its command line.
    pub is_placed: bool,
    /// Where its initrd is; empty if it has none.
    pub initrd: Range<u64>,
    /// Its command line has `root=`.
    pub names_root: bool,
    /// If a boot loader has loaded it, the largest range that is still free.
    pub spare: Option<u64>,
}

/// What tells a run that did its job from one in which nothing happened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Milestone {
    /// `boot` or `load` looks for a program.
    Loading,
    /// The machine has something to boot, and has not booted it by itself, for this reason.
    NotBooted(String),
    /// The prompt has got a command, from its console or from the host.
    Command,
}

/// How a run ends.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    /// The machine powered off.
    PoweredOff,
    /// The guest failed, for this reason.
    Failed(String),
    /// A file that the user gave is wrong, for this reason.
    BadInput(String),
    /// Time ran out, and this is where the guest was.
    Interrupted(String),
}

/// Encodes a message for the mailbox; none if it is longer than [`MAX_MESSAGE`].
pub fn encode(message: &impl Serialize) -> Option<Vec<u8>> {
    postcard::to_allocvec(message).ok().filter(|bytes| bytes.len() <= MAX_MESSAGE)
}

/// Decodes the notes of a journal, as far as they are notes.
pub fn decode_journal(mut bytes: &[u8]) -> Vec<Note> {
    let mut notes = Vec::new();
    while let Ok((note, rest)) = postcard::take_from_bytes(bytes) {
        notes.push(note);
        bytes = rest;
    }
    notes
}

/// Decodes a message; none if the bytes are not one.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes).ok()
}
