//! Select Graphic Rendition (Annex B.2), with the codes of the 16-colour text extension.

use okvm_forth::{Cell, Result};

use super::state::{self, DEFAULT_COLORS, Slot};
use crate::{Firmware, device};

const BRIGHT: Cell = 8;

/// What the display's values do not hold of the rendition.
#[derive(Clone, Copy)]
pub(super) struct Rendition {
    /// The foreground and background that the driver's `open` left.
    pub(super) defaults: [Cell; 2],
    bold: bool,
}

impl Default for Rendition {
    fn default() -> Self {
        Self { defaults: DEFAULT_COLORS, bold: false }
    }
}

impl Rendition {
    pub(super) fn select(&mut self, f: &mut Firmware, mut codes: &[u16]) -> Result {
        let [plain_fore, plain_back] = self.defaults;
        while let [code, rest @ ..] = codes {
            codes = rest;
            match (*code, rest) {
                (0, _) => {
                    self.bold = false;
                    state::set(f, Slot::Foreground, plain_fore)?;
                    state::set(f, Slot::Background, plain_back)?;
                    set_negative(f, false)?;
                }
                // An intensity belongs to the background only directly before its colour.
                (1 | 2, [color @ 40..=47, rest @ ..]) => {
                    codes = rest;
                    set_color(f, Slot::Background, color - 40, *code == 1)?;
                }
                (1 | 2 | 22, _) => {
                    self.bold = *code == 1;
                    let color = state::get(f, Slot::Foreground)?;
                    // Bright black is grey, which would make bold text the faintest.
                    if color != 0 {
                        let intensity = if self.bold { BRIGHT } else { 0 };
                        state::set(f, Slot::Foreground, color & !BRIGHT | intensity)?;
                    }
                }
                (7 | 27, _) => set_negative(f, *code == 7)?,
                (30..=37, _) => set_color(f, Slot::Foreground, code - 30, self.bold)?,
                (40..=47, _) => set_color(f, Slot::Background, code - 40, false)?,
                (90..=97, _) => set_color(f, Slot::Foreground, code - 90, true)?,
                (100..=107, _) => set_color(f, Slot::Background, code - 100, true)?,
                (39, _) => state::set(f, Slot::Foreground, plain_fore)?,
                (49, _) => state::set(f, Slot::Background, plain_back)?,
                // The numbers of a colour beyond the sixteen are no codes.
                (38 | 48, [5, _, rest @ ..] | [2, _, _, _, rest @ ..]) => codes = rest,
                _ => {}
            }
        }
        Ok(())
    }
}

/// On an inverted screen, plain characters are inverted too.
fn set_negative(f: &mut Firmware, negative: bool) -> Result {
    let inverted = state::get(f, Slot::InverseScreen)? != 0;
    state::set(f, Slot::Inverse, negative != inverted)
}

/// ISO 6429 counts red as 1 and blue as 4, and the extension's table has them the other way round.
fn set_color(f: &mut Firmware, slot: Slot, color: u16, bright: bool) -> Result {
    let exchanged = color & 2 | color >> 2 | (color & 1) << 2;
    let keep = exchanged == color || !bright && has_red_first(f)?;
    let index = Cell::from(if keep { color } else { exchanged });
    state::set(f, slot, if bright { index | BRIGHT } else { index })
}

/// Whether a client has loaded the first eight colours in ISO 6429's order, as GRUB does.
fn has_red_first(f: &mut Firmware) -> Result<bool> {
    let Some(display) = f.host.my_self.filter(|&open| device::has_method(f, open, "color@")) else {
        return Ok(false);
    };
    let color = f.catch(|f| device::call(f, display, "color@", &[1]))?;
    Ok(color.is_ok_and(|[red, _, blue]| red as u8 > blue as u8))
}
