//! The bytes made so far, and the FCode and PCI headers in them that await a length (5.2.2.5).

use alloc::string::{String, ToString};
use alloc::{format, vec::Vec};

use super::diagnostic::{Place, Problem, Step};
use crate::Fcode;
use crate::header::{Checksum, Header, Start, Sum};
use crate::layout::Layout;
use crate::rom::{self, Identity};

struct Program {
    at: usize,
    start: Start,
    fold_checksum: bool,
}

pub(super) struct Output {
    pub bytes: Vec<u8>,
    program: Option<Program>,
    image: Option<(usize, Identity)>,
    last_image: bool,
    /// Whether the latest image was marked as the last; `None` before the first.
    chain_ended: Option<bool>,
    code_revision: u16,
    /// Whether the source has emitted bytes outside a program: it may be making its own header.
    own_header: bool,
    /// Whether it has done so at any time.
    any_own_header: bool,
    /// The first function that no header comes before.
    stray: Option<Place>,
}

impl Default for Output {
    fn default() -> Self {
        Self {
            bytes: Vec::new(),
            program: None,
            image: None,
            last_image: true,
            chain_ended: None,
            code_revision: 1,
            own_header: false,
            any_own_header: false,
            stray: None,
        }
    }
}

impl Output {
    pub fn token(&mut self, fcode: Fcode, place: &Place) {
        if self.program.is_none() && !self.own_header && self.stray.is_none() {
            self.stray = Some(place.clone());
        }
        fcode.write(&mut self.bytes);
    }

    /// Appends an `FCode-string`.
    pub fn string(&mut self, text: &[u8]) -> Step {
        let length = u8::try_from(text.len()).map_err(|_| {
            format!("this string has {} bytes; FCode holds at most 255", text.len())
        })?;
        self.bytes.push(length);
        self.bytes.extend(text);
        Ok(())
    }

    /// The bytes, for a command of escape mode to add to.
    pub fn manual(&mut self) -> &mut Vec<u8> {
        self.own_header |= self.program.is_none();
        self.any_own_header |= self.own_header;
        &mut self.bytes
    }

    pub fn check_size(&self) -> Step {
        if self.bytes.len() > rom::MAX_SIZE {
            return Err(Problem::fatal(
                "the output is larger than 16 MiB, the most a PCI ROM holds",
            ));
        }
        Ok(())
    }

    pub fn in_program(&self) -> bool {
        self.program.is_some()
    }

    pub fn in_image(&self) -> bool {
        self.image.is_some()
    }

    pub fn chain_ended(&self) -> Option<bool> {
        self.chain_ended
    }

    pub fn stray_code(&self) -> Option<&Place> {
        self.stray.as_ref()
    }

    /// What is wrong with a header that the source has spelled out, as a detokenized one may.
    pub fn stale_header(&self) -> Option<String> {
        let layout = self.any_own_header.then(|| Layout::of(&self.bytes))??;
        let mut programs = layout.parts.iter().flat_map(|part| part.programs.iter().flatten());
        let stale =
            programs.find(|it| !matches!(it.checksum, Ok(Checksum::Plain | Checksum::Folded)))?;
        let (at, Header { length, checksum, .. }) = (stale.offset, stale.header);
        Some(format!(
            "the header at {at:#x} is made with `emit-byte`, and its length {length:#x} and \
             checksum {checksum:#06x} do not match the program; `fcode-version3` computes them"
        ))
    }

    pub fn start_program(&mut self, start: Start) -> Step {
        if self.program.is_some() {
            return Err("a program begins inside another; end that one with `fcode-end`".into());
        }
        self.program = Some(Program { at: self.bytes.len(), start, fold_checksum: false });
        self.bytes.extend([0; Header::SIZE]);
        let early = "this code comes before the program's header; move it after `fcode-version3`";
        self.stray.take().map_or(Ok(()), |place| Err(Problem::at(&place, early)))
    }

    pub fn fold_checksum(&mut self) -> Step {
        let program = self.program.as_mut().ok_or("`fold-checksum` belongs inside a program")?;
        program.fold_checksum = true;
        Ok(())
    }

    pub fn end_program(&mut self, end: Fcode) -> Step {
        end.write(&mut self.bytes);
        let own_header = core::mem::take(&mut self.own_header);
        let Some(Program { at, start, fold_checksum }) = self.program.take() else {
            self.stray = None;
            let none = "no program is open here; begin one with `fcode-version3`";
            return if own_header { Ok(()) } else { Err(none.into()) };
        };
        let program = &mut self.bytes[at..];
        let sum = Sum::of(&program[Header::SIZE..]);
        let checksum = if fold_checksum { sum.folded() } else { sum.plain() };
        let header =
            Header { start, format: Header::FORMAT, checksum, length: program.len() as u32 };
        program[..Header::SIZE].copy_from_slice(&header.to_bytes());
        Ok(())
    }

    pub fn start_image(&mut self, identity: Identity) -> Step {
        let at = self.bytes.len();
        if self.image.is_some() {
            return Err("a PCI image begins inside another; end that one with `pci-end`".into());
        }
        self.image = Some((at, identity));
        self.bytes.resize(at + rom::FCODE_OFFSET, 0);
        if self.program.is_some() || !at.is_multiple_of(rom::BLOCK) {
            return Err(
                "`pci-header` must come before `fcode-version3` and any other output of its \
                        image, on a multiple of 512 bytes"
                    .into(),
            );
        }
        Ok(())
    }

    pub fn set_last_image(&mut self, last: bool) -> Step {
        self.last_image = last;
        Ok(())
    }

    pub fn set_code_revision(&mut self, revision: u16) {
        self.code_revision = revision;
    }

    pub fn end_image(&mut self, big_endian_revision: bool) -> Step {
        let (at, identity) = self.image.take().ok_or("there is no `pci-header` to end")?;
        let revision = self.code_revision;
        let code_revision = if big_endian_revision { revision.swap_bytes() } else { revision };
        let last = self.last_image;
        let fcode = &self.bytes[at + rom::FCODE_OFFSET..];
        let image = rom::write_image(Identity { code_revision, ..identity }, last, fcode)
            .map_err(|fault| Problem::fatal(fault.to_string()))?;
        self.bytes.truncate(at);
        self.bytes.extend(image);
        self.chain_ended = Some(last);
        Ok(())
    }
}
