//! Fonts (clause 5.3.6.2). The default one is Spleen 8x16, as ISO 8859-1.

use okvm_forth::{Addr, Cell, Group, IntoCell, Owner, Result, word};

use super::state::{self, Slot, Values};
use crate::{Firmware, System};

const WIDTH: Cell = 8;
const HEIGHT: usize = 16;
/// Scan lines are padded to a doublet, which drivers that draw for themselves expect.
const ADVANCE: usize = 2;
const FIRST: u8 = b' ';
const GLYPHS: usize = 256 - FIRST as usize;
/// A glyph's last scan line is not stored: the blank top line of the next one stands for it.
const GLYPH_BYTES: usize = (HEIGHT - 1) * ADVANCE;

/// The default font in the layout of `set-font`.
fn convert() -> alloc::vec::Vec<u8> {
    // A PSF 1 file: four bytes, 512 glyphs, then each glyph's characters, ended by FFFF.
    let (glyphs, characters) = spleen_font::FONT_8X16[4..].split_at(512 * HEIGHT);
    let mut table = alloc::vec![0; GLYPHS * GLYPH_BYTES + ADVANCE];
    let mut index = 0;
    for &pair in characters.as_chunks().0 {
        match u16::from_le_bytes(pair) {
            0xffff => index += 1,
            character @ (0x20..0x7f | 0xa0..=0xff) => {
                let place = (usize::from(character) - usize::from(FIRST)) * GLYPH_BYTES;
                let lines = with_blank_top(glyphs.as_chunks().0[index]);
                let stored = table[place..place + GLYPH_BYTES].iter_mut().step_by(ADVANCE);
                stored.zip(lines).for_each(|(byte, line)| *byte = line);
            }
            _ => {}
        }
    }
    table
}

/// The top scan line must be blank, so an accented capital gives up one of its repeated lines.
fn with_blank_top(mut lines: [u8; HEIGHT]) -> [u8; HEIGHT] {
    if lines[0] != 0 {
        let repeated = (1..HEIGHT).find(|&line| lines[line] == lines[line - 1]).unwrap_or(0);
        lines.copy_within(..repeated, 1);
        lines[0] = 0;
    }
    lines
}

fn default_font(f: &mut Firmware) -> Result<[Cell; 6]> {
    let addr = match f.host.displays.font {
        Some(addr) => addr,
        None => {
            let table = convert();
            let addr = f.allocate(table.len() as u32, 8, Owner::Firmware)?.addr;
            f.memory.write(addr, &table)?;
            *f.host.displays.font.insert(addr)
        }
    };
    Ok([addr.into_cell(), WIDTH, HEIGHT as Cell, ADVANCE as Cell, FIRST.into(), GLYPHS as Cell])
}

fn set_font(f: &mut Firmware, font: [Cell; 6]) -> Result {
    use Slot::{CharHeight, CharWidth, FirstChar, Font, FontBytes, Glyphs};
    let slots = [Font, CharWidth, CharHeight, FontBytes, FirstChar, Glyphs];
    slots.into_iter().zip(font).try_for_each(|(slot, value)| state::set(f, slot, value))
}

/// The display's values. A driver that has chosen no font at all gets the default one.
pub(super) fn values_with_font(f: &mut Firmware) -> Result<Values> {
    let values = Values::read(f)?;
    if values.flag(Slot::Font) || values.flag(Slot::CharHeight) {
        return Ok(values);
    }
    default_font(f).and_then(|font| set_font(f, font))?;
    Values::read(f)
}

/// `>font`. The first glyph stands for any character that the font lacks.
pub(super) fn glyph(values: &Values, character: Cell) -> Addr {
    let index = state::number(character) - values.get(Slot::FirstChar);
    let index = if (0..values.get(Slot::Glyphs)).contains(&index) { index } else { 0 };
    let size = (values.get(Slot::CharHeight) - 1) * values.get(Slot::FontBytes);
    values.addr(Slot::Font).offset(index.wrapping_mul(size) as u32)
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word(
                "default-font",
                "-- addr width height advance min-char #glyphs",
                "The built-in font",
                |f: &mut Firmware| default_font(f).and_then(|font| f.stack.push_all(&font)),
            ),
            word(
                "set-font",
                "addr width height advance min-char #glyphs --",
                "Choose the display's font",
                |f| f.stack.take().and_then(|font| set_font(f, font)),
            ),
            word(">font", "char -- addr", "A character's glyph in the display's font", |f| {
                let (character, values) = (f.stack.pop()?, values_with_font(f)?);
                f.stack.push(glyph(&values, character))
            }),
        ]
    };
    Group { name: "display", title: "", words }
}
