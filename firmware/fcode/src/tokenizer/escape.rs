//! Tokenizer-escape mode, its stack, and the commands that take from that stack (C.3.1).

use alloc::{format, vec::Vec};

use super::Tokenizer;
use super::diagnostic::{Place, Problem, Step};
use super::flags::Flag;
use super::names::{Mode, Word};
use crate::Fcode;
use crate::rom::{self, Identity};

const MAX_STACK: usize = 1024;

#[derive(Default)]
pub(super) struct Escape {
    /// The `tokenizer[` in force, and the base before it.
    opened: Option<(Place, u32)>,
    stack: Vec<i32>,
}

impl Escape {
    pub fn is_active(&self) -> bool {
        self.opened.is_some()
    }

    pub fn opened_at(&self) -> Option<&Place> {
        self.opened.as_ref().map(|(place, _)| place)
    }

    pub fn push(&mut self, value: i32) -> Step {
        if self.stack.len() == MAX_STACK {
            let message = format!("more than {MAX_STACK} numbers are on the tokenizer's stack");
            return Err(Problem::fatal(message));
        }
        self.stack.push(value);
        Ok(())
    }
}

fn field(value: i32, bits: u32, what: &str) -> Result<u32, Problem> {
    match value as u32 {
        value if value >> bits == 0 => Ok(value),
        _ => Err(format!("{what} {value:#x} does not fit in {bits} bits").into()),
    }
}

fn fcode(value: i32) -> Result<Fcode, Problem> {
    let fcode = u16::try_from(value).ok().and_then(Fcode::new);
    fcode.ok_or_else(|| {
        format!("{value:#x} is no FCode number: those are 0, and 0x10 to 0xfff").into()
    })
}

impl Tokenizer<'_> {
    pub(super) fn enter_escape(&mut self) -> Step {
        if let Some(place) = self.escape.opened_at() {
            return Err(format!("the `tokenizer[` of line {} is still open", place.line).into());
        }
        self.escape.opened = Some((self.place.clone(), self.base));
        self.base = 16;
        Ok(())
    }

    pub(super) fn leave_escape(&mut self) -> Step {
        if let Some((_, base)) = self.escape.opened.take() {
            self.base = base;
        }
        Ok(())
    }

    fn take<const N: usize>(&mut self) -> Result<[i32; N], Problem> {
        let stack = &mut self.escape.stack;
        let &values = stack.last_chunk().ok_or_else(|| {
            format!(
                "`{}` takes {N} from the tokenizer's stack, which holds {}; put the numbers \
                 between `tokenizer[` and `]tokenizer`",
                self.word,
                stack.len()
            )
        })?;
        stack.truncate(stack.len() - N);
        Ok(values)
    }

    pub(super) fn pop(&mut self) -> Result<i32, Problem> {
        self.take().map(|[value]| value)
    }

    pub(super) fn operate<const IN: usize, const OUT: usize>(
        &mut self,
        operator: fn([i32; IN]) -> [i32; OUT],
    ) -> Step {
        operator(self.take()?).into_iter().try_for_each(|value| self.escape.push(value))
    }

    pub(super) fn escape_constant(&mut self) -> Step {
        let name = self.name()?;
        let value = self.pop()?;
        self.check_duplicate(&name);
        self.names.define(&name, Word::Constant(value), Mode::Escape);
        Ok(())
    }

    pub(super) fn emit_byte(&mut self) -> Step {
        match self.pop()? {
            byte @ -0x80..=0xff => self.output.manual().push(byte as u8),
            // C.3.1 gives it an `FCode#`, and its example is `244 emit-byte`.
            number => fcode(number)?.write(self.output.manual()),
        }
        Ok(())
    }

    pub(super) fn emit_fcode(&mut self) -> Step {
        fcode(self.pop()?)?.write(self.output.manual());
        Ok(())
    }

    pub(super) fn pad_to(&mut self) -> Step {
        let [byte, offset] = self.take()?;
        let (byte, offset) = (field(byte, 8, "the byte")? as u8, offset as u32 as usize);
        let bytes = self.output.manual();
        if offset < bytes.len() {
            let size = bytes.len();
            return Err(
                format!("cannot pad to {offset:#x}: the output is at {size:#x} already").into()
            );
        }
        // One byte too many is enough for the limit on size to speak.
        bytes.resize(offset.min(rom::MAX_SIZE + 1), byte);
        Ok(())
    }

    pub(super) fn pci_header(&mut self) -> Step {
        let identity = self.take().and_then(|[vendor, device, class]| {
            Ok(Identity {
                vendor: field(vendor, 16, "the vendor ID")? as u16,
                device: field(device, 16, "the device ID")? as u16,
                class: field(class, 24, "the class code")?,
                code_revision: 0,
            })
        });
        if self.output.chain_ended() == Some(true) {
            self.warn("firmware will not find this image: the one before lacks `not-last-image`");
        }
        self.definitions.reset_numbers()?;
        // The image opens even with wrong IDs, so that its `pci-end` is no second error.
        let opened = self.output.start_image(identity.as_ref().copied().unwrap_or_default());
        identity.and(opened)
    }

    pub(super) fn pci_revision(&mut self) -> Step {
        let revision = field(self.pop()?, 16, "the revision")?;
        self.output.set_code_revision(revision as u16);
        Ok(())
    }

    pub(super) fn pci_end(&mut self) -> Step {
        self.end_unfinished_program()?;
        self.close_structures();
        self.names.forget(Mode::Normal);
        self.output.end_image(self.flags.has(Flag::BigEndPciRevLevel))
    }
}
