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
}

fn bytes_of(page: &mut Page) -> &mut [u8; PAGE] {
    page.get_or_insert_with(|| heap::with_budget(None, || Box::new([0; PAGE])))
}

impl Window {
    pub(super) fn new(plan: &Plan) -> Self {
        let pages = RefCell::new(vec![None; plan.ram.size() as usize / PAGE]);
        Self { mapped: plan.window_ram(), pages }
    }

    /// Whether a range is all RAM.
    pub(super) fn holds(&self, start: u64, len: u32) -> bool {
        let end = start.saturating_add(len.into());
        self.mapped.iter().any(|ram| ram.start <= start && end <= ram.end)
    }

    /// Gives `visit` each page of a range, the part of that page, and where in the range it is.
    fn each_page(
        &self,
        addr: Addr,
        len: usize,
        mut visit: impl FnMut(&mut Page, Range<usize>, usize),
    ) -> Result<(), Fault> {
        let mut done = 0;
        while done < len {
            let at = addr.offset(done as u32);
            if !self.holds(at.0.into(), 1) {
                return Err(Fault(at));
            }
            let (page, offset) = (at.0 as usize / PAGE, at.0 as usize % PAGE);
            let piece = (len - done).min(PAGE - offset);
            visit(&mut self.pages.borrow_mut()[page], offset..offset + piece, done);
            done += piece;
        }
        Ok(())
    }

    /// Copies out of the window.
    pub fn read(&self, addr: Addr, buffer: &mut [u8]) -> Result<(), Fault> {
        self.each_page(addr, buffer.len(), |page, part, done| {
            let target = &mut buffer[done..][..part.len()];
            target.copy_from_slice(&page.as_deref().unwrap_or(&[0; PAGE])[part]);
        })
    }

    /// Copies into the window.
    pub fn write(&self, addr: Addr, bytes: &[u8]) -> Result<(), Fault> {
        self.each_page(addr, bytes.len(), |page, part, done| {
            bytes_of(page)[part.clone()].copy_from_slice(&bytes[done..][..part.len()]);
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
        self.each_page(addr, len as usize, |page, part, _| {
            if byte != 0 || page.is_some() {
                bytes_of(page)[part].fill(byte);
            }
        })
    }

    pub(super) fn copy(&self, from: Addr, to: Addr, len: u32) -> Result<(), Fault> {
        self.each_page(from, len as usize, |_, _, _| {})?;
        heap::with_budget(None, || {
            let mut bytes = vec![0; len as usize];
            self.read(from, &mut bytes).and_then(|()| self.write(to, &bytes))
        })
    }
}
