//! The current instance's parent, as the medium that partition tables and file systems are on.

use okvm_ieee1275::{
    Firmware, console,
    device::{self, Ihandle, pop_wide, push_wide},
    forth::{Error, IntoCell, Owner, Result, Span, error, throw},
};

use crate::format::{self, Medium, ReadFailed, Table};

/// How much a load reads between two reports of its progress.
const LOAD_STEP: u32 = 4 << 20;

pub(super) fn is_sector_size(size: u64) -> bool {
    size.is_power_of_two() && (512..=1 << 16).contains(&size)
}

/// What an instance's `size` method gives, if it has one.
pub(super) fn size_of(f: &mut Firmware, instance: Ihandle) -> Result<Option<u64>> {
    if !device::has_method(f, instance, "size") {
        return Ok(None);
    }
    device::call_method(f, instance, "size")?;
    Ok(Some(pop_wide(&mut f.stack)?).filter(|&size| size != u64::MAX))
}

pub(super) struct Parent<'a> {
    pub(super) f: &'a mut Firmware,
    instance: Ihandle,
    size: Option<u64>,
    sector: u32,
    /// What the parent threw, which a [`ReadFailed`] cannot carry.
    thrown: Option<Error>,
}

impl<'a> Parent<'a> {
    pub(super) fn of(f: &'a mut Firmware) -> Result<Self> {
        let instance = device::parent(f)?;
        // Clause 3.8.1 promises only `read` and `seek`. Vendors' drivers pass `size` on to the
        // label, which fails while that is being opened.
        let size = f.catch(|f| size_of(f, instance))?.unwrap_or(None);
        let [block] = match device::has_method(f, instance, "block-size") {
            true => f.catch(|f| device::call(f, instance, "block-size", &[]))?.unwrap_or([512]),
            false => [512],
        };
        let sector = Some(block as u32).filter(|&size| is_sector_size(size.into()));
        Ok(Self { f, instance, size, sector: sector.unwrap_or(512), thrown: None })
    }

    /// Whether Apple's map and HFS come first on this platform.
    pub(super) fn is_apple(&self) -> bool {
        self.f.host.platform.boot_search().is_apple
    }

    /// The partition table whose numbers count.
    pub(super) fn table(&mut self) -> Result<Option<Table>> {
        self.run(if self.is_apple() { Table::read_apple_first } else { Table::read })
    }

    /// Tells whether the parent could go to a position.
    pub(super) fn seek(&mut self, position: u64) -> Result<bool> {
        push_wide(&mut self.f.stack, position)?;
        device::call_method(self.f, self.instance, "seek")?;
        Ok(self.f.stack.pop()? as i32 >= 0)
    }

    /// Fills all of `target` from a position.
    pub(super) fn read_into(&mut self, position: u64, target: Span) -> Result {
        let arguments = [target.addr.into_cell(), target.len.into()];
        if !self.seek(position)?
            || device::call::<1>(self.f, self.instance, "read", &arguments)?[0] as u32 != target.len
        {
            throw!(IO, "the disk cannot read {} bytes at offset {position}", target.len);
        }
        Ok(())
    }

    /// Has `read` fill `target` piece by piece, with a note of progress. Gives the length.
    pub(super) fn load(
        &mut self,
        target: Span,
        mut read: impl FnMut(&mut Parent, Span) -> Result,
    ) -> Result<u32> {
        let Self { instance, size, sector, .. } = *self;
        console::with_progress(self.f, |f, progress| {
            let mut disk = Parent { f, instance, size, sector, thrown: None };
            for piece in target.chunks(LOAD_STEP) {
                let done = piece.addr.0 - target.addr.0;
                progress.show(disk.f, done.into(), Some(target.len.into()));
                read(&mut disk, piece)?;
            }
            Ok(target.len)
        })
    }

    /// Runs a reader of some format. The outer error is the firmware's own, such as the abort
    /// sequence; the inner one tells what is wrong with the medium.
    pub(super) fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Medium) -> core::result::Result<T, format::Error>,
    ) -> Result<core::result::Result<T, format::Error>> {
        let outcome = work(self);
        self.thrown.take().filter(|thrown| thrown.code() != error::IO).map_or(Ok(outcome), Err)
    }

    /// The same, with either as the error.
    pub(super) fn run<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Medium) -> core::result::Result<T, format::Error>,
    ) -> Result<T> {
        self.attempt(work)?.map_err(exception)
    }
}

pub(super) fn exception(cause: format::Error) -> Error {
    let missing = matches!(cause, format::Error::NotFound | format::Error::NoPartition(_));
    Error::new(if missing { error::NOT_FOUND } else { error::IO }, alloc::format!("{cause}"))
}

impl Medium for Parent<'_> {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> core::result::Result<(), ReadFailed> {
        let block = self.f.allocate(buffer.len() as u32, 4096, Owner::Firmware);
        let outcome = block.and_then(|block| {
            let read = self
                .read_into(offset, block)
                .and_then(|()| Ok(self.f.memory.read(block.addr, buffer)?));
            self.f.pool.release(block.addr);
            read
        });
        outcome.map_err(|thrown| {
            self.thrown = Some(thrown);
            ReadFailed
        })
    }

    fn size(&self) -> Option<u64> {
        self.size
    }

    fn sector_size(&self) -> u32 {
        self.sector
    }
}
