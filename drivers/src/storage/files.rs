//! The `file-system` support package, which `disk-label` interposes above a partition. Its
//! argument is a path, and it reads that file or lists that folder.

use alloc::{format, string::String};

use okvm_ieee1275::{
    Firmware,
    client::load,
    console::{self, printable},
    device::{self, pop_wide, push_wide, with_state},
    forth::{Addr, Result, Span, throw},
};

use super::medium::Parent;
use crate::format::{Entry, Extent, File, Kind, Metadata, Region, Volume};

pub(super) const NAME: &str = "file-system";

pub(super) struct OpenFile {
    volume: Volume,
    path: String,
    metadata: Metadata,
    /// None for a folder.
    file: Option<File>,
    position: u64,
}

fn entry_line(Entry { name, metadata, target }: &Entry) -> String {
    let time = metadata.modified.map_or(String::new(), |time| format!("{time}"));
    let (size, mark) = match (metadata.kind, target) {
        (Kind::Directory, _) => (String::new(), "\\".into()),
        (_, Some(target)) => (String::new(), format!(" -> {}", printable(target.as_bytes()))),
        _ => (format!("{}", metadata.size), String::new()),
    };
    format!("{time:19} {size:>12}  {}{mark}", printable(name.as_bytes()))
}

impl OpenFile {
    pub(super) fn new(disk: &mut Parent, mut volume: Volume, path: &str) -> Result<Self> {
        let (metadata, file) =
            disk.run(|medium| match volume.metadata(medium, path.as_bytes())? {
                folder @ Metadata { kind: Kind::Directory, .. } => Ok((folder, None)),
                metadata => Ok((metadata, Some(volume.open(medium, path.as_bytes())?))),
            })?;
        Ok(Self { volume, path: path.into(), metadata, file, position: 0 })
    }

    /// Reads from the present position until `target` is full or the file ends.
    fn read(&mut self, disk: &mut Parent, target: Span) -> Result<u32> {
        let Some(file) = &mut self.file else {
            throw!(UNSUPPORTED, "{} is a directory", self.path)
        };
        let mut rest = target;
        while let Some(extent) =
            disk.run(|medium| self.volume.extent(medium, file, self.position, rest.len.into()))?
        {
            let piece;
            (piece, rest) = rest.split(extent.size() as u32);
            match extent {
                Extent::Data { offset, .. } => disk.read_into(offset, piece)?,
                Extent::Hole { .. } => disk.f.memory.fill(piece.addr, piece.len, 0)?,
                Extent::Inline(bytes) => disk.f.memory.write(piece.addr, &bytes)?,
            }
            self.position += u64::from(piece.len);
            disk.f.poll()?;
        }
        Ok(target.len - rest.len)
    }

    /// Reads the whole file.
    pub(super) fn load(&mut self, disk: &mut Parent, addr: Addr) -> Result<u32> {
        let target = load::check_fits(disk.f, addr, self.metadata.size)?;
        self.position = 0;
        disk.load(target, |disk, piece| self.read(disk, piece).map(drop))
    }

    /// Shows a folder's entries, or the file's own.
    pub(super) fn list(&mut self, disk: &mut Parent) -> Result {
        if self.file.is_some() {
            let entry = Entry { name: self.path.clone(), metadata: self.metadata, target: None };
            return disk.f.print_line(&entry_line(&entry));
        }
        let mut listing = disk.run(|medium| self.volume.list(medium, self.path.as_bytes()))?;
        while let Some(entry) = disk.run(|medium| self.volume.next_entry(medium, &mut listing))?
            && console::print_paged(disk.f, &entry_line(&entry))?
        {}
        Ok(())
    }
}

fn open(f: &mut Firmware) -> Result {
    let path = device::current(f)?.args.clone();
    // A volume's cache can take this much.
    f.need_room(256 << 10)?;
    let mut disk = Parent::of(f)?;
    let volume = disk.run(|medium| Volume::probe_for(medium, Region::WHOLE, path.as_bytes()))?;
    let file = OpenFile::new(&mut disk, volume, &path).map_err(|error| error.context(&path))?;
    device::set_state(f, file)?;
    f.stack.push(true)
}

fn with_file<T>(
    f: &mut Firmware,
    work: impl FnOnce(&mut OpenFile, &mut Parent) -> Result<T>,
) -> Result<T> {
    with_state(f, |f, file| work(file, &mut Parent::of(f)?))
}

pub(super) fn add(f: &mut Firmware) -> Result {
    let node = super::add_support(f, NAME)?;
    device::add_method(f, node, "open", open);
    device::add_method(f, node, "close", |_| Ok(()));
    device::add_method(f, node, "dir", |f| with_file(f, OpenFile::list));
    device::add_method(f, node, "read", |f| {
        let target = f.stack.pop_span()?;
        with_file(f, |file, disk| file.read(disk, target)).and_then(|count| f.stack.push(count))
    });
    device::add_method(f, node, "load", |f| {
        let addr = f.stack.pop_addr()?;
        with_file(f, |file, disk| file.load(disk, addr)).and_then(|size| f.stack.push(size))
    });
    device::add_method(f, node, "size", |f| {
        with_state(f, |f, file: &mut OpenFile| push_wide(&mut f.stack, file.metadata.size))
    });
    device::add_method(f, node, "seek", |f| {
        with_state(f, |f, file: &mut OpenFile| {
            let position = pop_wide(&mut f.stack)?;
            if position <= file.metadata.size {
                file.position = position;
            }
            f.stack.push(position > file.metadata.size)
        })
    });
    Ok(())
}
