//! The values and defer words of a display (clauses 3.8.4.2 to 3.8.4.4), and where each is kept.
//!
//! What a driver's `open` sets up belongs to that instance. The cursor and the rendition belong to
//! the package, since all its instances draw on one screen. The package also holds what was set
//! while probing, and each instance starts as a copy of that.

use alloc::{collections::BTreeMap, format};

use okvm_forth::{Addr, Behavior, Cell, Doc, InstanceItem, IntoCell, Owner, Place, Result};

use crate::{
    Firmware, console,
    device::{Ihandle, Phandle},
};

/// Marks an [`InstanceItem`] as a [`Slot`]. No package has this number.
pub(crate) const ITEMS: u32 = u32::MAX;

/// One cell of a display's state. The order is that of [`WORDS`].
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Slot {
    Line,
    Column,
    Inverse,
    InverseScreen,
    Foreground,
    Background,
    Busy,
    Lines,
    Columns,
    FrameBuffer,
    ScreenHeight,
    ScreenWidth,
    WindowTop,
    WindowLeft,
    CharHeight,
    CharWidth,
    FontBytes,
    DrawCharacter,
    ResetScreen,
    ToggleCursor,
    EraseScreen,
    BlinkScreen,
    InvertScreen,
    InsertCharacters,
    DeleteCharacters,
    InsertLines,
    DeleteLines,
    DrawLogo,
    // No word names the rest.
    Font,
    FirstChar,
    Glyphs,
    /// The fb8 routines are in the 16-colour mode.
    Colored,
    /// What `fb-install` was told, or 0.
    PixelBytes,
    LineBytes,
}

/// The slots before this one are the package's.
const FIRST_OWN: usize = Slot::Lines as usize;
const FIRST_DEFER: usize = Slot::DrawCharacter as usize;
const SLOTS: usize = Slot::LineBytes as usize + 1;
const BLOCK: u32 = 8 * SLOTS as u32;

/// The default rendition of the 16-colour extension: black on bright white.
pub(super) const DEFAULT_COLORS: [Cell; 2] = [0, 15];

const WORDS: [(&str, &str, &str); Slot::Font as usize] = [
    ("line#", "-- line#", "Value: the cursor's line"),
    ("column#", "-- column#", "Value: the cursor's column"),
    ("inverse?", "-- flag", "Value: characters have their colors exchanged"),
    ("inverse-screen?", "-- flag", "Value: the background has the foreground color"),
    ("foreground-color", "-- index", "Value: the color of text"),
    ("background-color", "-- index", "Value: the color behind text"),
    ("frame-buffer-busy?", "-- flag", "Value: the terminal emulator is drawing"),
    ("#lines", "-- rows", "Value: the text window's height in characters"),
    ("#columns", "-- columns", "Value: the text window's width in characters"),
    ("frame-buffer-adr", "-- addr", "Value: the address of the first pixel"),
    ("screen-height", "-- height", "Value: the screen's height in pixels"),
    ("screen-width", "-- width", "Value: the pixels in a scan line"),
    ("window-top", "-- height", "Value: the pixels above the text window"),
    ("window-left", "-- width", "Value: the pixels left of the text window"),
    ("char-height", "-- height", "Value: a character's height in pixels"),
    ("char-width", "-- width", "Value: a character's width in pixels"),
    ("fontbytes", "-- bytes", "Value: the bytes in one scan line of a glyph"),
    ("draw-character", "char --", "Defer: draw a character at the cursor"),
    ("reset-screen", "--", "Defer: make the display show its picture"),
    ("toggle-cursor", "--", "Defer: show or hide the cursor"),
    ("erase-screen", "--", "Defer: clear the whole screen"),
    ("blink-screen", "--", "Defer: flash the screen"),
    ("invert-screen", "--", "Defer: exchange the foreground and background"),
    ("insert-characters", "n --", "Defer: insert n spaces at the cursor"),
    ("delete-characters", "n --", "Defer: delete n characters at the cursor"),
    ("insert-lines", "n --", "Defer: insert n blank lines at the cursor"),
    ("delete-lines", "n --", "Defer: delete n lines at the cursor"),
    ("draw-logo", "line# addr width height --", "Defer: draw a logo of one bit a pixel"),
];

/// Where the slots lie in the window. Each block is made at its first use.
#[derive(Default)]
pub(super) struct Blocks {
    instances: BTreeMap<Ihandle, Addr>,
    /// The block of no package serves where there is no display at all.
    packages: BTreeMap<Option<Phandle>, Addr>,
}

pub(super) fn add_words(f: &mut Firmware) {
    let mut add = |category, title, slots: core::ops::Range<usize>, kind: fn(Place) -> _| {
        f.category(category, title, |f| {
            for index in slots {
                let (name, effect, help) = WORDS[index];
                let place = Place::Instance(InstanceItem { package: ITEMS, index: index as u32 });
                f.add_builtin(name, Doc { effect, help }, kind(place), false);
            }
        });
    };
    add("screen", "A display's cursor, colors and sizes", 0..FIRST_DEFER, Behavior::Value);
    let title = "Make a display's methods, and draw for it";
    add("display", title, FIRST_DEFER..WORDS.len(), Behavior::Defer);
}

/// The display that the words mean now: the nearest open one above the current instance, else
/// that instance's own package. With no instance it is the active package, if that is an open
/// display, and else the console's. An unfinished `new-device` elsewhere does not count against
/// the active package, as Apple's loader leaves those behind.
fn owner(f: &Firmware) -> (Option<Phandle>, Option<Addr>) {
    let blocks = &f.host.displays.blocks;
    let open_display = |start| {
        f.host.instances.chain(start).find_map(|(handle, open)| {
            blocks.instances.get(&handle).map(|&block| (Some(open.package), Some(block)))
        })
    };
    let active_display = || {
        let active = crate::device::active(f).ok()?;
        let is_active = |handle| f.host.instances.get(handle).is_ok_and(|it| it.package == active);
        let mut candidates =
            console::stdout(f).into_iter().chain(blocks.instances.keys().rev().copied());
        open_display(
            candidates.find(|&handle| is_active(handle) && blocks.instances.contains_key(&handle)),
        )
    };
    match f.host.instances.chain(f.host.my_self).next() {
        Some((handle, open)) => open_display(Some(handle))
            .or_else(|| {
                active_display()
                    .filter(|(package, _)| open.probing && *package != Some(open.package))
            })
            .unwrap_or((Some(open.package), None)),
        None => active_display().or_else(|| open_display(console::stdout(f))).unwrap_or_default(),
    }
}

/// The package of the display that the words mean now.
pub(super) fn package(f: &Firmware) -> Option<Phandle> {
    owner(f).0
}

fn package_block(f: &mut Firmware, package: Option<Phandle>) -> Result<Addr> {
    if let Some(&block) = f.host.displays.blocks.packages.get(&package) {
        return Ok(block);
    }
    let mut cells = [0; SLOTS];
    cells[Slot::Foreground as usize..][..2].copy_from_slice(&DEFAULT_COLORS);
    cells[FIRST_DEFER..WORDS.len()].fill(f.dictionary.builtin("(unset-defer)").into_cell());
    let block = f.allocate(BLOCK, 8, Owner::Firmware)?.addr;
    f.memory.write(block, cells.map(Cell::to_le_bytes).as_flattened())?;
    f.host.displays.blocks.packages.insert(package, block);
    Ok(block)
}

/// The blocks that hold the package's slots, and the instance's.
fn blocks(f: &mut Firmware) -> Result<[Addr; 2]> {
    let (package, own) = owner(f);
    let shared = package_block(f, package)?;
    Ok([shared, own.unwrap_or(shared)])
}

/// Where the slot with this index lies now.
pub(crate) fn item_address(f: &mut Firmware, index: u32) -> Result<Addr> {
    Ok(blocks(f)?[usize::from(index as usize >= FIRST_OWN)].offset(8 * index))
}

/// Gives the current instance slots of its own, and frees those of closed ones.
pub(super) fn open(f: &mut Firmware) -> Result {
    let Firmware { host, pool, .. } = f;
    host.displays.blocks.instances.retain(|&handle, &mut block| {
        let keep = host.instances.get(handle).is_ok() && host.my_self != Some(handle);
        if !keep {
            pool.release(block);
        }
        keep
    });
    let package = crate::device::current(f)?.package;
    let template = package_block(f, Some(package))?;
    let block = f.allocate(BLOCK, 8, Owner::Firmware)?.addr;
    f.host.displays.blocks.instances.extend(f.host.my_self.map(|handle| (handle, block)));
    Ok(f.memory.copy(template, block, BLOCK)?)
}

/// All slots at one moment. A driver may store anything in them. Only the low half counts, as in
/// 32-bit FCode, so the product of two values cannot overflow.
pub(super) struct Values([[u8; 8]; SLOTS]);

impl Values {
    pub(super) fn read(f: &mut Firmware) -> Result<Self> {
        let ([shared, own], mut cells) = (blocks(f)?, [[0; 8]; SLOTS]);
        f.memory.read(own, cells.as_flattened_mut())?;
        f.memory.read(shared, cells[..FIRST_OWN].as_flattened_mut())?;
        Ok(Self(cells))
    }

    pub(super) fn get(&self, slot: Slot) -> Cell {
        number(Cell::from_le_bytes(self.0[slot as usize]))
    }

    pub(super) fn flag(&self, slot: Slot) -> bool {
        self.get(slot) != 0
    }

    pub(super) fn addr(&self, slot: Slot) -> Addr {
        Addr(self.get(slot) as u32)
    }
}

/// A driver's number, of which only the low half counts.
pub(super) fn number(item: Cell) -> Cell {
    (item as i32).into()
}

pub(super) fn get(f: &mut Firmware, slot: Slot) -> Result<Cell> {
    let addr = item_address(f, slot as u32)?;
    f.fetch(addr).map(number)
}

pub(super) fn set(f: &mut Firmware, slot: Slot, value: impl IntoCell) -> Result {
    let addr = item_address(f, slot as u32)?;
    f.store(addr, value.into_cell())
}

/// Sets each defer word to the built-in routine of its name in `family`, such as fb8.
pub(super) fn set_defers(f: &mut Firmware, family: &str) -> Result {
    (FIRST_DEFER..WORDS.len()).try_for_each(|index| {
        let routine = f.dictionary.builtin(&format!("{family}-{}", WORDS[index].0));
        item_address(f, index as u32).and_then(|addr| f.store(addr, routine.into_cell()))
    })
}

/// Executes one of the defer words. What it leaves on the stack is dropped.
pub(super) fn call(f: &mut Firmware, slot: Slot, arguments: &[Cell]) -> Result {
    let addr = item_address(f, slot as u32)?;
    let depth = f.stack.depth();
    f.stack.push_all(arguments)?;
    let routine = f.dictionary.xt(f.fetch(addr)?);
    let result = routine.and_then(|routine| f.execute(routine));
    f.stack.set_depth(depth);
    let name = WORDS[slot as usize].0;
    result.map_err(|error| if error.escapes() { error } else { error.context(name) })
}
