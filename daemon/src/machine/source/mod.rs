//! A client's debugging information: the source of an address, and which lines have run.

pub mod coverage;

use std::{
    cell::OnceCell,
    ffi::OsStr,
    fmt::{self, Debug},
    ops::Range,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use addr2line::Context;
use elf::{
    ElfBytes, abi,
    endian::{AnyEndian, EndianParse},
};
use gimli::{EndianArcSlice, RunTimeEndian};
use okvm_formats::text;

use crate::{exit::Failure, util::files};

/// The largest file of debugging information, and the largest section once it is inflated.
const MAX_SIZE: u64 = 2 << 30;
/// The longest name of a file or a function that is shown.
const MAX_NAME: usize = 300;

type Elf<'a> = ElfBytes<'a, AnyEndian>;
type Dwarf = Context<EndianArcSlice<RunTimeEndian>>;

/// An ELF file with DWARF, which is read only when it is needed.
pub struct DebugFile {
    path: PathBuf,
    bytes: Vec<u8>,
    /// The entry point in its header.
    pub entry: u64,
    dwarf: OnceCell<Result<Dwarf, String>>,
}

impl Debug for DebugFile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.path.fmt(f)
    }
}

/// A section's contents; none if there is no such section.
fn section(elf: &Elf, name: &str) -> Result<Vec<u8>, String> {
    let header = elf.section_header_by_name(name).map_err(|error| error.to_string())?;
    let data = header.map(|header| elf.section_data(&header)).transpose();
    match data.map_err(|error| error.to_string())? {
        None => Ok(Vec::new()),
        Some((bytes, None)) => Ok(bytes.into()),
        Some((bytes, Some(packing))) if packing.ch_type == abi::ELFCOMPRESS_ZLIB => {
            let limit = packing.ch_size.min(MAX_SIZE) as usize;
            let inflated = miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(bytes, limit);
            inflated.map_err(|_| format!("{name} cannot be inflated"))
        }
        Some(_) => Err(format!("{name} is compressed, and not with zlib")),
    }
}

/// The entry point of an ELF file that has a table of lines.
fn described_entry(bytes: &[u8]) -> Option<u64> {
    let elf = Elf::minimal_parse(bytes).ok()?;
    elf.section_header_by_name(".debug_line").ok()?.map(|_| elf.ehdr.e_entry)
}

/// The name and the checksum in a program's `.gnu_debuglink`.
fn debug_link(program: &[u8]) -> Option<(PathBuf, u32)> {
    let elf = Elf::minimal_parse(program).ok()?;
    let link = section(&elf, ".gnu_debuglink").ok()?;
    let name = Path::new(OsStr::from_bytes(link.split(|&byte| byte == 0).next()?)).file_name()?;
    let sum = elf.ehdr.endianness.parse_u32_at(&mut link.len().checked_sub(4)?, &link).ok()?;
    Some((name.into(), sum))
}

/// A name from the file, made fit for a line of a report.
fn tame(name: &str) -> String {
    text::excerpt(name, MAX_NAME).replace('\n', " ")
}

impl DebugFile {
    fn new(path: &Path, entry: u64, bytes: Vec<u8>) -> Self {
        Self { path: path.into(), bytes, entry, dwarf: OnceCell::new() }
    }

    /// Reads a file that must have debugging information.
    pub fn read(path: &Path) -> Result<Self, Failure> {
        let bytes = files::read_bytes(path, MAX_SIZE)?;
        let entry = described_entry(&bytes).ok_or_else(|| {
            Failure::input(format!(
                "{} is no ELF file with DWARF; build it with -g",
                path.display()
            ))
        })?;
        Ok(Self::new(path, entry, bytes))
    }

    /// What the program at `path` holds itself, or has in a file beside it.
    pub fn of_program(path: &Path, program: &[u8]) -> Option<Self> {
        if let Some(entry) = described_entry(program) {
            return Some(Self::new(path, entry, program.into()));
        }
        let (beside, sum) = match debug_link(program) {
            Some((name, sum)) => (path.with_file_name(name), Some(sum)),
            None => ([path.as_os_str(), ".debug".as_ref()].join(OsStr::new("")).into(), None),
        };
        match beside.is_file().then(|| Self::read(&beside))? {
            Ok(file) if sum.is_none_or(|sum| sum == crc32fast::hash(&file.bytes)) => {
                return Some(file);
            }
            Ok(_) => tracing::warn!("{} is of another build of the client", beside.display()),
            Err(failure) => tracing::warn!("{failure}"),
        }
        None
    }

    fn elf(&self) -> Result<Elf<'_>, String> {
        Elf::minimal_parse(&self.bytes).map_err(|error| error.to_string())
    }

    fn dwarf(&self) -> Result<&Dwarf, String> {
        let load = || {
            let elf = self.elf()?;
            let is_little = elf.ehdr.endianness.is_little();
            let order = if is_little { RunTimeEndian::Little } else { RunTimeEndian::Big };
            let reader = |bytes: Vec<u8>| EndianArcSlice::new(Arc::from(bytes), order);
            let sections = gimli::Dwarf::load(|id| section(&elf, id.name()).map(reader))?;
            Context::from_dwarf(sections).map_err(|error| error.to_string())
        };
        self.dwarf.get_or_init(load).as_ref().map_err(String::clone)
    }

    /// Where the file has code. What the linker has dropped keeps its lines, at address 0.
    fn code(&self) -> Result<Vec<Range<u64>>, String> {
        let sections = self.elf()?.section_headers().into_iter().flatten();
        let code = sections.filter(|it| it.sh_flags & u64::from(abi::SHF_EXECINSTR) != 0);
        Ok(code.map(|it| it.sh_addr..it.sh_addr.saturating_add(it.sh_size)).collect())
    }

    fn try_locate(&self, address: u64) -> Result<Option<String>, String> {
        if !self.code()?.iter().any(|code| code.contains(&address)) {
            return Ok(None);
        }
        let frames = self.dwarf()?.find_frames(address).skip_all_loads();
        let frame = frames.and_then(|mut it| it.next()).map_err(|error| error.to_string())?;
        Ok(frame.and_then(|frame| {
            let (file, line) = frame.location.and_then(|it| it.file.zip(it.line))?;
            let function = frame.function.and_then(|it| it.raw_name().ok().map(|it| tame(&it)));
            Some(format!("in {} at {}:{line}", function.as_deref().unwrap_or("?"), tame(file)))
        }))
    }

    fn damaged(&self, cause: &str) -> String {
        format!("the DWARF of {} cannot be read: {cause}", self.path.display())
    }

    /// The function, file and line of an address, or why the file cannot tell.
    pub fn locate(&self, address: u64) -> Option<String> {
        self.try_locate(address).unwrap_or_else(|cause| Some(format!("({})", self.damaged(&cause))))
    }
}
