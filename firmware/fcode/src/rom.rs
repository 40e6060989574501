//! PCI expansion ROMs: a chain of images, some of which hold FCode (PCI bus binding 2.1).

use alloc::{vec, vec::Vec};
use core::fmt;

use crate::header::{Header, HeaderError};

/// The bytes that begin every image.
pub const SIGNATURE: [u8; 2] = [0x55, 0xaa];
/// Images begin and end on multiples of this.
pub const BLOCK: usize = 512;
/// The most address space that PCI lets an expansion ROM ask for.
pub const MAX_SIZE: usize = 16 << 20;
/// Where [`write_image`] puts the FCode.
pub const FCODE_OFFSET: usize = PCIR_OFFSET + PCIR_SIZE;

const IMAGE_HEADER_SIZE: usize = 0x1a;
const PCIR_POINTER: usize = 0x18;
const PCIR_OFFSET: usize = 0x1c;
const PCIR_SIZE: usize = 0x18;
const LAST_IMAGE: u8 = 0x80;

/// A ROM that is read a piece at a time, such as one in device memory.
pub trait Rom {
    /// Its size in bytes.
    fn size(&self) -> usize;
    /// Fills `buffer` from `offset`. This module never reads beyond [`Rom::size`].
    fn read(&mut self, offset: usize, buffer: &mut [u8]);
}

impl Rom for &[u8] {
    fn size(&self) -> usize {
        self.len()
    }

    fn read(&mut self, offset: usize, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self[offset..offset + buffer.len()]);
    }
}

impl<R: Rom + ?Sized> Rom for &mut R {
    fn size(&self) -> usize {
        (**self).size()
    }

    fn read(&mut self, offset: usize, buffer: &mut [u8]) {
        (**self).read(offset, buffer);
    }
}

/// What is wrong with a ROM, and where.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("ROM image at {offset:#x}: {fault}")]
pub struct RomError {
    /// The offset of the image in the ROM.
    pub offset: usize,
    /// What is wrong with it.
    pub fault: Fault,
}

/// What is wrong with an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The ROM ends before the image's header does.
    #[error("the ROM is truncated: it ends inside the image's header")]
    ShortHeader,
    /// The ROM ends where the previous image promised another.
    #[error("the ROM ends here, but the image before is not marked as the last")]
    Missing,
    /// The image begins with these bytes. At offset 0, this is how an absent ROM reads.
    #[error("it begins with {:02x} {:02x}, not the signature 55 aa", .0[0], .0[1])]
    Signature([u8; 2]),
    /// The pointer to the PCI data structure leads out of the ROM.
    #[error("its PCI data structure at +{0:#x} lies beyond the end of the ROM")]
    PcirOutside(u16),
    /// The pointer to the PCI data structure leads to something else.
    #[error("there is no \"PCIR\" signature at +{0:#x}, where its header points")]
    PcirSignature(u16),
    /// The next image would be this one again.
    #[error("its length is 0 and it is not marked as the last, so the chain never ends")]
    Loop,
    /// The image is longer than the rest of the ROM.
    #[error("the ROM is truncated: the image has {length} bytes, but only {present} are there")]
    Truncated {
        /// The length that the image claims.
        length: usize,
        /// What is left of the ROM.
        present: usize,
    },
    /// The pointer leads to no whole FCode program.
    #[error("at +{0:#x}, {1}")]
    Fcode(u16, HeaderError),
    /// The image would not fit in a ROM.
    #[error("{0} bytes of FCode do not fit in a PCI ROM of 16 MiB")]
    TooLarge(usize),
}

/// The kind of code in an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodeType(pub u8);

impl CodeType {
    /// A PC BIOS extension.
    pub const X86: Self = Self(0);
    /// FCode.
    pub const FCODE: Self = Self(1);
    /// An EFI driver.
    pub const EFI: Self = Self(3);
}

impl fmt::Display for CodeType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::X86 => f.write_str("x86 BIOS"),
            Self::FCODE => f.write_str("FCode"),
            Self::EFI => f.write_str("EFI"),
            Self(other) => write!(f, "code type {other:#x}"),
        }
    }
}

/// The card that an image is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    /// The vendor ID.
    pub vendor: u16,
    /// The device ID.
    pub device: u16,
    /// Class, subclass and programming interface, as in `0x030000`.
    pub class: u32,
    /// The vendor's revision of the code.
    pub code_revision: u16,
}

/// One image of a ROM.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Image {
    /// Its offset in the ROM: the value of `fcode-rom-offset`.
    pub offset: usize,
    /// The length in bytes that it claims.
    pub length: usize,
    /// The card it is for.
    pub identity: Identity,
    /// The kind of code it holds.
    pub code_type: CodeType,
    /// Whether it ends the chain.
    pub last: bool,
    /// The offset of its PCI data structure in the image.
    pub pcir: u16,
    /// The offset of its vital product data, or 0.
    pub vital_data: u16,
    /// The offset of its program in the image, if it is an FCode image.
    pub fcode: Option<u16>,
}

impl Image {
    fn read(rom: &mut impl Rom, offset: usize) -> Result<Self, Fault> {
        if offset != 0 && offset == rom.size() {
            return Err(Fault::Missing);
        }
        let signature = read_array(rom, offset).ok_or(Fault::ShortHeader)?;
        if signature != SIGNATURE {
            return Err(Fault::Signature(signature));
        }
        let header: [u8; IMAGE_HEADER_SIZE] = read_array(rom, offset).ok_or(Fault::ShortHeader)?;
        // PCI wants the structure aligned to four bytes, but shipped ROMs do not all comply.
        let pcir = le16(&header, PCIR_POINTER);
        let data: [u8; PCIR_SIZE] =
            read_array(rom, offset + usize::from(pcir)).ok_or(Fault::PcirOutside(pcir))?;
        if !data.starts_with(b"PCIR") {
            return Err(Fault::PcirSignature(pcir));
        }
        let code_type = CodeType(data[0x14]);
        Ok(Self {
            offset,
            length: usize::from(le16(&data, 0x10)) * BLOCK,
            identity: Identity {
                vendor: le16(&data, 0x04),
                device: le16(&data, 0x06),
                class: u32::from_le_bytes([data[0x0d], data[0x0e], data[0x0f], 0]),
                code_revision: le16(&data, 0x12),
            },
            code_type,
            last: data[0x15] & LAST_IMAGE != 0,
            pcir,
            vital_data: le16(&data, 0x08),
            fcode: (code_type == CodeType::FCODE).then(|| le16(&header, 2)),
        })
    }

    /// Copies the image's program out of the ROM, header included; `None` if it holds other code.
    ///
    /// The program may run past the image's own length, as long as the ROM holds it.
    pub fn read_fcode(&self, mut rom: impl Rom) -> Result<Option<Vec<u8>>, RomError> {
        let Some(pointer) = self.fcode else { return Ok(None) };
        let at = self.offset + usize::from(pointer);
        let present = rom.size().min(MAX_SIZE).saturating_sub(at);
        let mut copy = |length: usize| {
            let mut bytes = vec![0; length];
            if length != 0 {
                rom.read(at, &mut bytes);
            }
            bytes
        };
        let length = Header::parse(&copy(present.min(Header::SIZE)))
            .and_then(|header| header.length_within(present))
            .map_err(|error| RomError {
                offset: self.offset,
                fault: Fault::Fcode(pointer, error),
            })?;
        Ok(Some(copy(length)))
    }
}

fn le16(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([bytes[at], bytes[at + 1]])
}

fn read_array<const N: usize>(rom: &mut impl Rom, offset: usize) -> Option<[u8; N]> {
    (offset.checked_add(N)? <= rom.size()).then(|| {
        let mut bytes = [0; N];
        rom.read(offset, &mut bytes);
        bytes
    })
}

/// Walks the chain of images. It ends after the last image or the first error.
///
/// An image whose length is wrong comes before its error, since its program may still be whole:
/// ROM files are often saved without their padding.
pub fn images(mut rom: impl Rom) -> impl Iterator<Item = Result<Image, RomError>> {
    let mut next = Some(Ok(0));
    core::iter::from_fn(move || {
        Some(next.take()?.and_then(|offset| {
            let error = |fault| RomError { offset, fault };
            let image = Image::read(&mut rom, offset).map_err(error)?;
            let (length, present) = (image.length, rom.size() - offset);
            next = if length > present {
                Some(Err(error(Fault::Truncated { length, present })))
            } else if image.last {
                None
            } else if length == 0 {
                Some(Err(error(Fault::Loop)))
            } else {
                Some(Ok(offset + length))
            };
            Ok(image)
        }))
    })
}

/// The first FCode image and a copy of its program; `None` if a sound chain has no such image.
pub fn find_fcode(mut rom: impl Rom) -> Result<Option<(Image, Vec<u8>)>, RomError> {
    let found = images(&mut rom).find(|image| !matches!(image, Ok(Image { fcode: None, .. })));
    let Some(image) = found.transpose()? else { return Ok(None) };
    Ok(image.read_fcode(rom)?.map(|program| (image, program)))
}

/// Makes an image that holds `fcode`. A ROM is its images, one after the other.
pub fn write_image(identity: Identity, last: bool, fcode: &[u8]) -> Result<Vec<u8>, Fault> {
    let length = (FCODE_OFFSET + fcode.len()).next_multiple_of(BLOCK);
    if length > MAX_SIZE {
        return Err(Fault::TooLarge(fcode.len()));
    }
    let mut image = vec![0; length];
    let mut put = |at: usize, bytes: &[u8]| image[at..at + bytes.len()].copy_from_slice(bytes);
    put(0, &SIGNATURE);
    put(2, &(FCODE_OFFSET as u16).to_le_bytes());
    put(PCIR_POINTER, &(PCIR_OFFSET as u16).to_le_bytes());
    put(PCIR_OFFSET, b"PCIR");
    put(PCIR_OFFSET + 0x04, &identity.vendor.to_le_bytes());
    put(PCIR_OFFSET + 0x06, &identity.device.to_le_bytes());
    put(PCIR_OFFSET + 0x0a, &(PCIR_SIZE as u16).to_le_bytes());
    put(PCIR_OFFSET + 0x0d, &identity.class.to_le_bytes()[..3]);
    put(PCIR_OFFSET + 0x10, &((length / BLOCK) as u16).to_le_bytes());
    put(PCIR_OFFSET + 0x12, &identity.code_revision.to_le_bytes());
    put(PCIR_OFFSET + 0x14, &[CodeType::FCODE.0, if last { LAST_IMAGE } else { 0 }]);
    put(FCODE_OFFSET, fcode);
    Ok(image)
}
