//! What the user asks of a run. One struct is both the flags and the keys of the TOML file.

mod as_typed;
mod cards;
mod credential;
mod disk;
mod escapes;
pub mod flags;
mod foreign;
mod gdb;
mod net;
pub mod outline;
mod suffix;
pub mod toml_file;
mod values;
mod vfio;

use std::path::{Path, PathBuf};

use clap::{ArgMatches, Args, FromArgMatches, builder::TypedValueParser};
use serde::Deserialize;

use crate::{exit::Failure, util::expect::Watch};
pub use cards::{CardOptions, CardSpec, QemuDevice};
pub use credential::CredentialSource;
use credential::CredentialSpec;
pub use disk::DiskSpec;
pub use gdb::GdbAddress;
use net::NetSpec;
use outline::{Form, Table};
pub use suffix::take_dialect;
use toml_file::{list, placed_list};
pub use values::{
    AccelChoice, Assignment, Cpus, Memory, Placed, PlatformChoice, QuirkChoice, Seconds, Text,
};
pub use vfio::VfioSpec;

/// The options of a run. Those that were not given are empty.
#[derive(Clone, Debug, Default, Args, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[command(next_line_help = true)]
pub struct Options {
    /// What runs the machine; auto takes KVM, unless it is unusable or would interpret the
    /// client [default: auto]
    #[arg(long, ignore_case = true)]
    pub accel: Option<AccelChoice>,

    /// What clients see: a PC for x86 programs; a POWER partition or a Power Macintosh for
    /// PowerPC programs [default: pc, or the one that --client is for]
    #[arg(long, value_name = "pc|pseries|powermac")]
    pub platform: Option<PlatformChoice>,

    /// Behave as some real firmware does; `okvm quirks` lists the names; repeatable
    #[arg(long, value_name = "NAME")]
    #[serde(deserialize_with = "list")]
    pub quirk: Vec<QuirkChoice>,

    /// The machine's RAM, such as 512M or 2GiB [default: 256M on pc, else 1G]
    #[arg(long, value_name = "SIZE")]
    pub memory: Option<Memory>,

    /// How many processors the machine has [default: 1]
    #[arg(long, value_name = "N")]
    pub cpus: Option<Cpus>,

    /// A disk image or block device, with the alias disk, disk1, ...; repeatable
    #[arg(
        long,
        value_name = "FILE[,ro][,snapshot][,format=raw|qcow2][,sector=4096][,serial=TEXT][,id=NAME]",
        value_parser = clap::builder::OsStringValueParser::new().map(DiskSpec::new),
    )]
    #[serde(deserialize_with = "list")]
    pub disk: Vec<DiskSpec>,

    /// A CD or DVD image, with the alias cdrom, cdrom1, ...; repeatable
    #[arg(
        long,
        value_name = "FILE[,id=NAME]",
        value_parser = clap::builder::OsStringValueParser::new().map(DiskSpec::new),
    )]
    #[serde(deserialize_with = "list")]
    pub cdrom: Vec<DiskSpec>,

    /// A SIMH tape image, or any file as a tape, with the alias tape, tape1, ...; repeatable
    #[arg(long, value_name = "FILE")]
    #[serde(deserialize_with = "list")]
    pub tape: Vec<PathBuf>,

    /// A directory as a read-only FAT disk, with the alias host
    #[arg(long)]
    pub dir: Option<PathBuf>,

    /// A network card, with the alias net, net1, ...: on a private network that serves DIR by
    /// DHCP and TFTP, on a tap, or on the host's network through passt; repeatable
    #[arg(long, value_name = NetSpec::SYNTAX)]
    #[arg(value_parser = clap::builder::OsStringValueParser::new().try_map(NetSpec::try_from))]
    #[serde(deserialize_with = "list")]
    pub net: Vec<NetSpec>,

    /// A virtio entropy device, which gives the guest the host's random bytes
    #[arg(long)]
    pub rng: bool,

    /// A credential for the guest's systemd, passed in SMBIOS; @FILE keeps the value off the
    /// command line; repeatable
    #[arg(
        long,
        value_name = "NAME=VALUE|NAME=@FILE",
        value_parser = clap::builder::OsStringValueParser::new().map(CredentialSpec::new),
    )]
    #[serde(deserialize_with = "list")]
    pub credential: Vec<CredentialSpec>,

    /// The folder in which a service has been given credentials of its own.
    #[arg(skip)]
    #[serde(skip)]
    pub inherited_credentials: Option<PathBuf>,

    /// A stand-in card with this PCI ROM or bare FCode, and RAM or a register model behind its
    /// addresses; repeatable
    #[arg(
        long,
        value_name = CardSpec::SYNTAX,
        value_parser = clap::builder::PathBufValueParser::new().map(CardSpec::new),
    )]
    #[serde(deserialize_with = "list")]
    pub card: Vec<CardSpec>,

    /// Record each access to a stand-in card, as JSON Lines
    #[arg(long, value_name = "FILE")]
    pub trace_card: Option<PathBuf>,

    /// One of QEMU's emulated cards, written as for its -device; drive= and netdev= take what
    /// has that id=; repeatable
    #[arg(long, value_name = "SPEC")]
    #[serde(deserialize_with = "list")]
    pub qemu_device: Vec<QemuDevice>,

    /// A frame buffer, with the alias screen, that shows the console too
    #[arg(long)]
    pub display: bool,

    /// Save the display's picture as the run ends
    #[arg(long, value_name = "FILE.png")]
    pub screenshot: Option<PathBuf>,

    /// Pass a PCI function of the host through, with the alias vfio, vfio1, ...; repeatable
    #[arg(long, value_name = "BDF[,rom=FILE][,order=big|little][,cells=32|64]")]
    #[arg(value_parser = clap::builder::OsStringValueParser::new().try_map(VfioSpec::try_from))]
    #[serde(deserialize_with = "list")]
    pub vfio: Vec<VfioSpec>,

    /// Record each access to a passed-through card, as JSON Lines
    #[arg(long, value_name = "FILE")]
    pub trace_vfio: Option<PathBuf>,

    /// Boot this program, with no disk image needed
    #[arg(long, value_name = "FILE")]
    pub client: Option<PathBuf>,

    /// The initial RAM disk for a Linux kernel that the firmware boots
    #[arg(long, value_name = "FILE")]
    pub initrd: Option<PathBuf>,

    /// What to boot, as typed after `boot`, such as 'disk:1,\boot\core.elf'
    #[arg(long, value_name = "SPEC", allow_hyphen_values = true)]
    pub boot: Option<String>,

    /// Keep configuration variables in this file, which is created if missing
    #[arg(long, value_name = "FILE")]
    pub nvram: Option<PathBuf>,

    /// Set a configuration variable for this run only; repeatable
    #[arg(long, value_name = "NAME=VALUE")]
    #[serde(deserialize_with = "list")]
    pub setenv: Vec<Assignment>,

    /// Run this Forth in place of booting, then power off; repeatable
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    #[serde(deserialize_with = "placed_list")]
    eval: Vec<Placed<String>>,

    /// Run this file of Forth, in order with --eval; repeatable
    #[arg(
        long,
        value_name = "FILE",
        value_parser = clap::builder::PathBufValueParser::new().map(Placed::from),
    )]
    #[serde(deserialize_with = "placed_list")]
    script: Vec<Placed<PathBuf>>,

    /// The scripts come from flags and the program from a file, which the flags override.
    #[arg(skip)]
    #[serde(skip)]
    pub scripts_replace_program: bool,

    /// Write every client call to this file, as JSON Lines; `okvm trace` shows it
    #[arg(long, value_name = "FILE")]
    pub trace_client: Option<PathBuf>,

    /// Warn of each way in which a client breaks the rules of the client interface
    #[arg(long)]
    pub check_client: bool,

    /// Hold the client at its first instruction for gdb, on this Unix socket or port of 127.0.0.1
    #[arg(long, value_name = "SOCKET|PORT")]
    pub gdb: Option<GdbAddress>,

    /// The client's ELF file with DWARF, for source lines [default: --client, or a file beside it]
    #[arg(long, value_name = "FILE")]
    pub debug_file: Option<PathBuf>,

    /// Write which source lines of a PowerPC client have run, in lcov's format
    #[arg(long, value_name = "FILE")]
    pub coverage: Option<PathBuf>,

    /// When a PowerPC kernel leaves the firmware, save it in this directory with its device tree and
    /// its initrd; a run that ends before that fails
    #[arg(long, value_name = "DIR")]
    pub handover: Option<PathBuf>,

    /// End the run at a reset, as at a power-off
    #[arg(long)]
    pub no_reboot: bool,

    /// Stop with status 0 when the console shows this text
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub expect: Option<Text>,

    /// Stop with status 1 when the console shows this text; repeatable
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    #[serde(deserialize_with = "list")]
    pub fail_on: Vec<Text>,

    /// Stop with status 124 after this long
    #[arg(long, value_name = "SECONDS")]
    pub timeout: Option<Seconds>,
}

/// The device alias for the value number `index` of a repeatable option: `disk`, `disk1` and so on.
pub fn alias(first: &str, index: usize) -> String {
    if index == 0 { first.into() } else { format!("{first}{index}") }
}

/// Forth to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source<'a> {
    /// From `--eval`.
    Text(&'a str),
    /// From `--script`.
    File(&'a Path),
}

impl Options {
    /// Reads a TOML file.
    pub fn read(path: &Path) -> Result<Self, Failure> {
        let options: Self = toml_file::read(path, &[Table::of::<Self>("", Form::Top)])?;
        Ok(options.relative_to(path.parent().unwrap_or(path)))
    }

    /// Each `--eval` and `--script`, in the order given.
    pub fn sources(&self) -> Vec<Source<'_>> {
        let texts = self.eval.iter().map(|text| (text.place, Source::Text(&text.value)));
        let files = self.script.iter().map(|file| (file.place, Source::File(&file.value)));
        let mut sources: Vec<_> = texts.chain(files).collect();
        sources.sort_by_key(|&(place, _)| place);
        sources.into_iter().map(|(_, source)| source).collect()
    }

    /// A fresh watch for `--expect` and `--fail-on`.
    pub fn watch(&self) -> Watch {
        let forbidden: Vec<_> = self.fail_on.iter().map(|text| text.0.clone()).collect();
        Watch::new(self.expect.as_ref().map(|text| text.0.as_str()), &forbidden)
    }

    /// These options, with their paths taken to be relative to `folder`.
    pub fn relative_to(mut self, folder: &Path) -> Self {
        let scripts = self.script.iter_mut().map(|script| &mut script.value);
        let single = [&mut self.dir, &mut self.client, &mut self.initrd, &mut self.nvram]
            .into_iter()
            .flatten();
        single.chain(scripts).for_each(|path| *path = folder.join(&path));
        self.card.iter_mut().for_each(|card| card.make_relative_to(folder));
        self.trace_card = self.trace_card.map(|path| folder.join(path));
        self.vfio.iter_mut().for_each(|card| card.make_relative_to(folder));
        self.trace_vfio.iter_mut().for_each(|path| *path = folder.join(&path));
        self.qemu_device.iter_mut().for_each(|device| device.make_relative_to(folder));
        self.disk.iter_mut().chain(&mut self.cdrom).for_each(|disk| disk.make_relative_to(folder));
        self.tape.iter_mut().for_each(|path| *path = folder.join(&path));
        self.trace_client = self.trace_client.map(|path| folder.join(path));
        self.gdb.iter_mut().for_each(|address| address.make_relative_to(folder));
        self.debug_file = self.debug_file.map(|path| folder.join(path));
        self.coverage = self.coverage.map(|path| folder.join(path));
        self.handover = self.handover.map(|path| folder.join(path));
        self.screenshot = self.screenshot.map(|path| folder.join(path));
        self.net.iter_mut().for_each(|net| net.make_relative_to(folder));
        self.credential.iter_mut().for_each(|credential| credential.make_relative_to(folder));
        self
    }

    /// These options, with those of `base` where none is given.
    pub fn over(self, base: Self) -> Self {
        fn either<T>(ours: Vec<T>, base: Vec<T>) -> Vec<T> {
            if ours.is_empty() { base } else { ours }
        }
        let (eval, script) = if self.eval.is_empty() && self.script.is_empty() {
            (base.eval, base.script)
        } else {
            (self.eval, self.script)
        };
        Self {
            accel: self.accel.or(base.accel),
            platform: self.platform.or(base.platform),
            quirk: either(self.quirk, base.quirk),
            memory: self.memory.or(base.memory),
            cpus: self.cpus.or(base.cpus),
            disk: either(self.disk, base.disk),
            cdrom: either(self.cdrom, base.cdrom),
            tape: either(self.tape, base.tape),
            dir: self.dir.or(base.dir),
            net: either(self.net, base.net),
            rng: self.rng || base.rng,
            credential: either(self.credential, base.credential),
            inherited_credentials: self.inherited_credentials,
            card: either(self.card, base.card),
            trace_card: self.trace_card.or(base.trace_card),
            vfio: either(self.vfio, base.vfio),
            trace_vfio: self.trace_vfio.or(base.trace_vfio),
            qemu_device: either(self.qemu_device, base.qemu_device),
            display: self.display || base.display,
            screenshot: self.screenshot.or(base.screenshot),
            client: self.client.or(base.client),
            initrd: self.initrd.or(base.initrd),
            boot: self.boot.or(base.boot),
            nvram: self.nvram.or(base.nvram),
            // The last assignment to a name holds.
            setenv: [base.setenv, self.setenv].concat(),
            eval,
            script,
            scripts_replace_program: self.scripts_replace_program,
            trace_client: self.trace_client.or(base.trace_client),
            check_client: self.check_client || base.check_client,
            gdb: self.gdb.or(base.gdb),
            debug_file: self.debug_file.or(base.debug_file),
            coverage: self.coverage.or(base.coverage),
            handover: self.handover.or(base.handover),
            no_reboot: self.no_reboot || base.no_reboot,
            expect: self.expect.or(base.expect),
            fail_on: either(self.fail_on, base.fail_on),
            timeout: self.timeout.or(base.timeout),
        }
    }
}

/// The arguments of a command that runs a machine: [`Options`], and a file of more.
#[derive(Debug)]
pub struct CommandLine {
    config: Option<PathBuf>,
    flags: Options,
}

impl CommandLine {
    /// The flags, over the options of `--config`.
    pub fn options(mut self) -> Result<Options, Failure> {
        let Options { client, boot, .. } = &self.flags;
        self.flags.scripts_replace_program =
            client.is_none() && boot.is_none() && !self.flags.sources().is_empty();
        let base = self.config.as_deref().map(Options::read).transpose()?;
        Ok(self.flags.over(base.unwrap_or_default()))
    }
}

// Written out because the derived parser forgets how `--eval` and `--script` were interleaved.
impl FromArgMatches for CommandLine {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Options::from_arg_matches(matches)?;
        let places = |id| matches.indices_of(id).into_iter().flatten();
        flags.eval.iter_mut().zip(places("eval")).for_each(|(text, at)| text.place = at);
        flags.script.iter_mut().zip(places("script")).for_each(|(file, at)| file.place = at);
        Ok(Self { config: matches.get_one("config").cloned(), flags })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

impl Args for CommandLine {
    fn augment_args(command: clap::Command) -> clap::Command {
        let config =
            clap::arg!(--config <FILE> "TOML with these options as keys; flags override it");
        let config = config.value_parser(clap::value_parser!(PathBuf));
        Options::augment_args(command.arg(config))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

#[cfg(test)]
mod tests;
