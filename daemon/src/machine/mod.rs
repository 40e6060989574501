//! Turns options into a machine that is ready to start: every file opened, read and checked.

pub mod accel;
pub mod card_rom;
mod card_trace;
pub mod confine;
pub mod console;
mod credentials;
mod folder;
mod gdb;
pub mod handover;
mod host_cards;
mod image;
mod linux;
pub mod nvram;
mod programs;
mod qemu_cards;
mod quirks;
pub mod requests;
pub mod screenshot;
pub mod session;
pub mod source;
mod stand_ins;
pub mod trace;
pub mod variables;
mod verdict;

use std::{fs::File, os::fd::AsRawFd};

use okvm_abi::{
    layout::PciFunction,
    link::{self, Plan},
    observe::Interest,
    settings::{self, Settings},
};
use okvm_formats::text;
use okvm_vmm::{
    Accel, Device, Disk, DiskFormat, DiskOptions, Drive, MachineSpec, ScsiAdapter, Tape,
};

use crate::{
    exit::Failure,
    options::{Assignment, DiskSpec, Options, Source, alias},
    util::files,
};
use accel::Driver;
use card_trace::CardTrace;
use nvram::NvramFile;
use programs::Programs;
use requests::{Files, Link};
use source::{DebugFile, coverage::CoverageFile};
use trace::Tracer;
use verdict::Verdict;

const DISPLAY_ROM: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/bochs-display.rom"));
/// The largest `--script`, and the longest `--boot`, in bytes.
const MAX_SCRIPT: u64 = 16 << 20;
const MAX_BOOT: usize = 32 << 10;

/// A machine that is off.
pub struct Machine {
    pub accel: Accel,
    pub spec: MachineSpec,
    pub link: Link,
    pub handover: Option<handover::Folder>,
    debugger: Option<gdb::Debugger>,
    coverage: Option<CoverageFile>,
    /// A reset ends the run.
    pub no_reboot: bool,
}

impl Machine {
    /// Opens and locks what the options name.
    pub fn new(options: &Options, driver: Driver) -> Result<Self, Failure> {
        if options.boot.as_ref().is_some_and(|boot| boot.len() > MAX_BOOT) {
            let limit = MAX_BOOT >> 10;
            return Err(Failure::input(format!("--boot is longer than the limit of {limit} KiB")));
        }
        let mut files = Files::default();
        let Programs { platform, ram, client, initrd } = Programs::read(options, &mut files)?;
        let program = options.client.as_deref().zip(client.as_ref().map(|it| files.contents(it)));
        let debug_file = match &options.debug_file {
            Some(path) => Some(DebugFile::read(path)?),
            None => program.and_then(|(path, bytes)| DebugFile::of_program(path, bytes)),
        };
        let quirks = quirks::choose(options, platform, ram)?;
        let mut spec = MachineSpec::new(ram, image::FIRMWARE);
        let mut aliases = add_disks(options, &mut spec)?;
        let drives = add_drives(options, &mut spec)?;
        for (index, net) in options.net.iter().filter(|net| net.id.is_none()).enumerate() {
            aliases.push((alias("net", index), spec.add(Device::Net(net.open(index, platform)?))?));
        }
        if options.display || platform.always_has_display() {
            aliases.push(("screen".into(), spec.add(Device::Display(DISPLAY_ROM))?));
        }
        let cpus = options.cpus.map_or(1, |cpus| cpus.0);
        spec.set_cpus(cpus);

        add_scripts(options, &mut files)?;
        let (nvram, stored) = options.nvram.as_deref().map(NvramFile::open).transpose()?.unzip();
        let stored = stored.unwrap_or_default();
        let mut plan = Plan {
            platform,
            quirks,
            scripted: !options.sources().is_empty(),
            boot: options.boot.clone(),
            client,
            initrd,
            other_cpus: cpus - 1,
            has_debugger: options.gdb.is_some(),
            overrides: overrides(&options.setenv, &stored)?,
            stored,
            aliases,
            console_on_screen: options.display,
            drives,
            ..Plan::default()
        };
        stand_ins::add(options, &mut spec, &mut files, &mut plan)?;
        qemu_cards::add(options, &mut spec, &mut plan)?;
        host_cards::add(options, &mut spec, &mut plan)?;
        // It comes last, so that it moves no other device.
        if options.rng {
            spec.add(Device::Entropy)?;
        }
        credentials::add(options, platform, &mut spec)?;
        plan.empty_slots = spec.empty_slots();
        let boots_client = || accel::boots_client(options, &plan, &files, driver);
        let (accel, interprets_clients) = accel::choose(options, &spec, platform, boots_client)?;
        plan.interprets_clients = interprets_clients;
        let verdict = match driver {
            Driver::Inspection => Verdict::default(),
            _ => Verdict::new(options),
        };
        let card_trace = options.trace_card.as_deref();
        let card_trace = card_trace.map(|path| CardTrace::create(path, &plan.bench)).transpose()?;
        let mut link = Link::new(plan, files, nvram, verdict)?;
        debug_file.into_iter().for_each(|file| link.describe(file));
        link.card_trace = card_trace;
        if options.trace_client.is_some() || options.check_client {
            let tracer = Tracer::new(options.trace_client.as_deref(), options.check_client)?;
            let interest =
                Interest { calls: true, memory: options.check_client, ..Interest::default() };
            link.observe(interest, Box::new(tracer))?;
        }
        let folder = options.handover.as_deref();
        let handover = folder.map(|path| handover::Folder::prepare(path, platform)).transpose()?;
        let create = |path| link.measure_coverage().and_then(|()| CoverageFile::create(path));
        let coverage = options.coverage.as_deref().map(create).transpose()?;
        let debugger = options.gdb.as_ref().map(gdb::Debugger::new).transpose()?;
        Ok(Self { accel, spec, link, handover, debugger, coverage, no_reboot: options.no_reboot })
    }
}

/// The drives that are not left to QEMU's cards.
fn attached(drives: &[DiskSpec]) -> impl Iterator<Item = &DiskSpec> {
    drives.iter().filter(|drive| !matches!(drive.id(), Ok(Some(_))))
}

fn add_disks(
    options: &Options,
    spec: &mut MachineSpec,
) -> Result<Vec<(String, PciFunction)>, Failure> {
    let mut aliases = Vec::new();
    for (index, disk) in attached(&options.disk).enumerate() {
        let (path, disk_options) = disk.resolve()?;
        aliases
            .push((alias("disk", index), spec.add(Device::Disk(Disk::open(path, disk_options)?))?));
    }
    if let Some(dir) = &options.dir {
        let disk = open_unnamed(&folder::image(dir)?)?;
        aliases.push(("host".into(), spec.add(Device::Disk(disk))?));
    }
    Ok(aliases)
}

/// Puts the CDs, and then the tapes, on one SCSI adapter.
fn add_drives(options: &Options, spec: &mut MachineSpec) -> Result<Vec<link::Drive>, Failure> {
    let (mut drives, mut names) = (Vec::new(), Vec::new());
    for (index, cdrom) in attached(&options.cdrom).enumerate() {
        let (path, DiskOptions { format, sector: None, serial, .. }) = cdrom.resolve()? else {
            return Err(Failure::input("--cdrom takes no `sector=`: a CD's are 2048 bytes"));
        };
        if serial.is_some() {
            return Err(Failure::input("--cdrom takes no `serial=`; only a --disk has one"));
        }
        drives.push(Drive::Cdrom(Disk::open_cdrom(path, format)?));
        names.push((false, alias("cdrom", index)));
    }
    for (index, path) in options.tape.iter().enumerate() {
        drives.push(Drive::Tape(Tape::open(path)?));
        names.push((true, alias("tape", index)));
    }
    if drives.is_empty() {
        return Ok(Vec::new());
    }
    let adapter = spec.add(Device::Scsi(ScsiAdapter::new(drives)?))?;
    Ok(names.into_iter().map(|(is_tape, alias)| link::Drive { adapter, is_tape, alias }).collect())
}

fn open_unnamed(image: &File) -> Result<Disk, okvm_vmm::Error> {
    let format = Some(DiskFormat::Raw);
    let options = DiskOptions { read_only: true, format, ..DiskOptions::default() };
    Disk::open(format!("/proc/self/fd/{}", image.as_raw_fd()).as_ref(), options)
}

fn add_scripts(options: &Options, files: &mut Files) -> Result<(), Failure> {
    let mut evals = 0;
    for source in options.sources() {
        match source {
            Source::File(path) => {
                files.add_script(path.display().to_string(), files::read_text(path, MAX_SCRIPT)?)
            }
            Source::Text(forth) => {
                evals += 1;
                files.add_script(format!("--eval {evals}"), text::tidy(forth));
            }
        }
    }
    Ok(())
}

fn overrides(assignments: &[Assignment], stored: &Settings) -> Result<Settings, Failure> {
    let mut overrides = Settings::new();
    for Assignment { name, value } in assignments {
        let (name, kind) = variables::find(name, stored)?;
        let value = variables::parse(&name, kind, value.as_bytes())?;
        overrides.insert(name, value);
    }
    if settings::fits(&overrides) { Ok(overrides) } else { Err(variables::Error::Full.into()) }
}
