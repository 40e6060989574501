//! The simulated machine's RAM, as the window shows it.

use std::{cell::RefCell, ops::Range};

use okvm_guest_stub::plan::Plan;
use okvm_ieee1275::forth::{Addr, Fault, Width};

use crate::heap;

const PAGE: usize = 4096;

type Page = Option<Box<[u8; PAGE]>>;

/// RAM whose pages exist once they are written.
pub struct Window {
    mapped: [Range<u64>; 5],
    pages: RefCell<Vec<Page>>,
    /// What an emulated client has in one piece. It takes the place of the first pages.
    flat: RefCell<Vec<u8>>,
    flat_pages: usize,
}

fn new_page() -> Box<[u8; PAGE]> {
    heap::with_budget(None, || Box::new([0; PAGE]))
}

impl Window {
    pub(super) fn new(plan: &Plan) -> Self {
        let pages = RefCell::new(vec![None; plan.ram.size() as usize / PAGE]);
        let flat_pages = if plan.ram.is_flat() { plan.image.start as usize / PAGE } else { 0 };
        let flat = RefCell::new(vec![0; flat_pages * PAGE]);
        Self { mapped: plan.window_ram(), pages, flat, flat_pages }
    }

    /// Meanwhile the window must keep off that RAM.
    pub(super) fn lend_flat_ram(&self, work: &mut dyn FnMut(&mut [u8])) {
        work(&mut self.flat.borrow_mut());
    }

    /// Whether a range is all RAM.
    pub(super) fn holds(&self, start: u64, len: u32) -> bool {
        let end = start.saturating_add(len.into());
        self.mapped.iter().any(|ram| ram.start <= start && end <= ram.end)
    }

    /// Gives `visit` the part of a range in each page, and where in the range it is. With `makes`
    /// false, it passes over pages that do not exist.
    fn each_page(
        &self,
        addr: Addr,
        len: usize,
        makes: bool,
        mut visit: impl FnMut(&mut [u8], usize),
    ) -> Result<(), Fault> {
        let mut done = 0;
        while done < len {
            let at = addr.offset(done as u32);
            if !self.holds(at.0.into(), 1) {
                return Err(Fault(at));
            }
            let (page, offset) = (at.0 as usize / PAGE, at.0 as usize % PAGE);
            let piece = (len - done).min(PAGE - offset);
            if page < self.flat_pages {
                visit(&mut self.flat.borrow_mut()[at.0 as usize..][..piece], done);
            } else {
                let page = &mut self.pages.borrow_mut()[page];
                *page = page.take().or_else(|| makes.then(new_page));
                page.iter_mut().for_each(|page| visit(&mut page[offset..][..piece], done));
            }
            done += piece;
        }
        Ok(())
    }

    /// Copies out of the window.
    pub fn read(&self, addr: Addr, buffer: &mut [u8]) -> Result<(), Fault> {
        buffer.fill(0);
        self.each_page(addr, buffer.len(), false, |part, done| {
            buffer[done..][..part.len()].copy_from_slice(part);
        })
    }

    /// Copies into the window.
    pub fn write(&self, addr: Addr, bytes: &[u8]) -> Result<(), Fault> {
        self.each_page(addr, bytes.len(), true, |part, done| {
            part.copy_from_slice(&bytes[done..][..part.len()]);
        })
    }

    /// Reads a number.
    pub fn load(&self, addr: Addr, width: Width) -> Result<u64, Fault> {
        let mut bytes = [0; 8];
        self.read(addr, &mut bytes[..width.bytes() as usize])?;
        Ok(u64::from_le_bytes(bytes))
    }

    /// Writes a number.
    pub fn store(&self, addr: Addr, width: Width, value: u64) -> Result<(), Fault> {
        self.write(addr, &value.to_le_bytes()[..width.bytes() as usize])
    }

    pub(super) fn fill(&self, addr: Addr, len: u32, byte: u8) -> Result<(), Fault> {
        self.each_page(addr, len as usize, byte != 0, |part, _| part.fill(byte))
    }

    pub(super) fn copy(&self, from: Addr, to: Addr, len: u32) -> Result<(), Fault> {
        self.each_page(from, len as usize, false, |_, _| {})?;
        heap::with_budget(None, || {
            let mut bytes = vec![0; len as usize];
            self.read(from, &mut bytes).and_then(|()| self.write(to, &bytes))
        })
    }
}
