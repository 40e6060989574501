//! The symbol table of a loaded ELF file (clause 7.6.6).

use alloc::vec::Vec;
use core::ops::Range;

use elf::{
    abi,
    endian::{AnyEndian, EndianParse},
    file::{Class, FileHeader},
    section::SectionHeaderTable,
    segment::ProgramHeader,
    symbol::{Symbol, SymbolTable},
};
use okvm_forth::Span;

use crate::Firmware;

/// A name is cut to this.
const MAX_NAME: usize = 1024;

/// How a program's symbols lead to its code.
#[derive(Clone, Copy, Default)]
pub struct Placement {
    /// How far above its virtual addresses it runs.
    pub symbol_bias: u64,
    /// A function's symbol may name a descriptor, which starts with the code's address.
    pub has_descriptors: bool,
}

/// A copy of the table, since the client may overwrite its file. It is searched as it is, so a
/// run that uses no symbol pays only for the copy.
pub(super) struct Table {
    class: Class,
    order: AnyEndian,
    entries: Vec<u8>,
    names: Vec<u8>,
    /// The addresses that the program occupies. No other has a symbol.
    extent: Vec<Range<u64>>,
    /// What is added to an address of the file's.
    bias: u64,
    /// The section of function descriptors: its address in the file, and its bytes.
    descriptors: Option<(u64, Vec<u8>)>,
}

const DAMAGED: &str = "the file's symbol table is damaged or cut off";
const TOO_LARGE: &str = "the file's symbol table is too large for the firmware; see --memory";

impl Table {
    /// None if the file has no table. One that is damaged, or would take over a quarter of the free
    /// heap, gives the reason. The program runs all the same. `part` finds bytes of the file by
    /// their offset and length.
    pub(super) fn read(
        f: &Firmware,
        part: impl Fn(u64, u64) -> Option<Span>,
        header: &FileHeader<AnyEndian>,
        segments: &[ProgramHeader],
        placement: Placement,
    ) -> Result<Option<Self>, &'static str> {
        let copy = |offset, len: u64| {
            let span = part(offset, len).ok_or(DAMAGED)?;
            let fits = len <= f.host.machine.heap_free() as u64 / 8;
            fits.then(|| f.bytes(span).ok()).flatten().ok_or(TOO_LARGE)
        };
        let size = if header.class == Class::ELF32 { 40 } else { 64 };
        let sections = copy(header.e_shoff, size * u64::from(header.e_shnum))?;
        let sections = SectionHeaderTable::new(header.endianness, header.class, &sections);
        let Some(entries) = sections.iter().find(|section| section.sh_type == abi::SHT_SYMTAB)
        else {
            return Ok(None);
        };
        let names = sections.get(entries.sh_link as usize).map_err(|_| DAMAGED)?;
        let extent = segments.iter().map(|part| {
            let start = part.p_vaddr.wrapping_add(placement.symbol_bias);
            start..start.saturating_add(part.p_memsz)
        });
        let mut table = Self {
            class: header.class,
            order: header.endianness,
            entries: copy(entries.sh_offset, entries.sh_size)?,
            names: copy(names.sh_offset, names.sh_size)?,
            extent: extent.collect(),
            bias: placement.symbol_bias,
            descriptors: None,
        };
        let home = |symbol: Symbol| sections.get(symbol.st_shndx.into()).ok();
        let functions = table.symbols().filter(|symbol| symbol.st_symtype() == abi::STT_FUNC);
        let mut homes = functions.take_while(|_| placement.has_descriptors).filter_map(home);
        let data = homes.find(|section| section.sh_flags & u64::from(abi::SHF_EXECINSTR) == 0);
        drop(homes);
        if let Some(section) = data {
            table.descriptors = Some((section.sh_addr, copy(section.sh_offset, section.sh_size)?));
        }
        Ok(Some(table))
    }

    /// The symbols, with the addresses that they have as the program runs.
    fn symbols(&self) -> impl Iterator<Item = Symbol> {
        let all = SymbolTable::new(self.order, self.class, &self.entries).into_iter();
        let named = all.filter(|symbol| {
            symbol.st_name != 0 && !symbol.is_undefined() && symbol.st_symtype() <= abi::STT_FUNC
        });
        named.map(|mut symbol| {
            if symbol.st_shndx != abi::SHN_ABS {
                let linked = self.code_of(symbol.st_value).unwrap_or(symbol.st_value);
                symbol.st_value = linked.wrapping_add(self.bias);
            }
            symbol
        })
    }

    /// The entry point in the function descriptor at an address.
    fn code_of(&self, address: u64) -> Option<u64> {
        let (start, bytes) = self.descriptors.as_ref()?;
        self.order.parse_u64_at(&mut (address.checked_sub(*start)? as usize), bytes).ok()
    }

    fn name(&self, symbol: &Symbol) -> &[u8] {
        let rest = self.names.get(symbol.st_name as usize..).unwrap_or_default();
        &rest[..rest.iter().take(MAX_NAME).take_while(|&&byte| byte != 0).count()]
    }

    /// Of several symbols with one name, the global one, which comes last.
    pub(super) fn value(&self, name: &[u8]) -> Option<u64> {
        self.symbols().filter(|symbol| self.name(symbol) == name).last().map(|found| found.st_value)
    }

    /// The symbol at or below an address, and the distance from it.
    pub(super) fn at(&self, address: u64) -> Option<(Vec<u8>, u64)> {
        let segment = self.extent.iter().find(|segment| segment.contains(&address))?;
        let below = self.symbols().filter(|symbol| {
            symbol.st_shndx != abi::SHN_ABS && (segment.start..=address).contains(&symbol.st_value)
        });
        let nearest = below.max_by_key(|symbol| (symbol.st_value, symbol.st_symtype()))?;
        Some((self.name(&nearest).into(), address - nearest.st_value))
    }
}
