//! Reads a screenshot back: its pixels, and its text by comparison with the font's own file.

use std::{fs, io::Cursor, path::Path};

pub type Rgb = [u8; 3];

/// Where 80 by 24 characters of 8 by 16 lie when they are centred on 800 by 600.
pub const LEFT: usize = 80;
pub const TOP: usize = 108;

pub struct Screen {
    pub size: (usize, usize),
    rgb: Vec<u8>,
}

impl Screen {
    pub fn open(path: &Path) -> Self {
        let file = Cursor::new(fs::read(path).unwrap());
        let mut reader = png::Decoder::new(file).read_info().unwrap();
        let mut rgb = vec![0; reader.output_buffer_size().unwrap()];
        let frame = reader.next_frame(&mut rgb).unwrap();
        assert_eq!(frame.color_type, png::ColorType::Rgb);
        Self { size: (frame.width as usize, frame.height as usize), rgb }
    }

    pub fn pixel(&self, x: usize, y: usize) -> Rgb {
        self.rgb.as_chunks().0[y * self.size.0 + x]
    }

    /// A cell's character, or `¿` if it is none of ASCII; its foreground; and its background.
    pub fn cell(&self, line: usize, column: usize) -> (char, Rgb, Rgb) {
        let at = |x: usize, y: usize| self.pixel(LEFT + 8 * column + x, TOP + 16 * line + y);
        let back = at(0, 0);
        let bits = |y| (0..8).fold(0, |bits, x| bits << 1 | u8::from(at(x, y) != back));
        let glyph: [u8; 16] = std::array::from_fn(bits);
        let glyphs = spleen_font::FONT_8X16[4..].as_chunks().0;
        let character = (' '..='~').find(|&character| glyphs[character as usize] == glyph);
        let fore = (0..128).map(|index| at(index % 8, index / 8)).find(|&color| color != back);
        (character.unwrap_or('¿'), fore.unwrap_or(back), back)
    }

    pub fn line(&self, line: usize) -> String {
        (0..80).map(|column| self.cell(line, column).0).collect::<String>().trim_end().into()
    }

    pub fn lines(&self) -> Vec<String> {
        (0..24).map(|line| self.line(line)).collect()
    }

    /// The colours in which some text starts.
    #[track_caller]
    pub fn colors_of(&self, text: &str) -> (Rgb, Rgb) {
        let lines = self.lines();
        let place = |(line, shown): (usize, &String)| {
            shown.split_once(text).map(|(before, _)| self.cell(line, before.chars().count()))
        };
        let found = lines.iter().enumerate().find_map(place);
        let (_, fore, back) = found.unwrap_or_else(|| panic!("no {text:?} in {lines:#?}"));
        (fore, back)
    }
}
