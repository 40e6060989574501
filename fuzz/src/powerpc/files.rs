//! Wraps a PowerPC program in each format that the platforms load.

/// Where the program is linked.
pub(super) const BASE: u32 = 0x10_0000;
/// The zeroed memory that follows it.
const BSS: u64 = 0x2000;

/// A format, with the mode that the program starts in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    /// ELF, with the binding's note and IBM's, and a symbol `a`.
    Elf {
        is_wide: bool,
        is_little_endian: bool,
        is_real: bool,
    },
    /// A 32-bit ELF program with other physical addresses, which starts with translation on.
    MappedElf,
    Xcoff,
    /// XCOFF behind a boot script, or behind a description alone.
    Appended {
        has_script: bool,
    },
    /// Code with no header, as a partition's boot code is. A script puts it in place.
    Bare,
}

impl Format {
    pub(super) const ALL: [Self; 10] = [
        Self::Elf { is_wide: false, is_little_endian: false, is_real: true },
        Self::Elf { is_wide: false, is_little_endian: false, is_real: false },
        Self::Elf { is_wide: false, is_little_endian: true, is_real: true },
        Self::Elf { is_wide: true, is_little_endian: false, is_real: true },
        Self::Elf { is_wide: true, is_little_endian: true, is_real: false },
        Self::MappedElf,
        Self::Xcoff,
        Self::Appended { has_script: true },
        Self::Appended { has_script: false },
        Self::Bare,
    ];

    pub(super) fn is_little_endian(self) -> bool {
        matches!(self, Self::Elf { is_little_endian: true, .. })
    }

    /// The file of a program that consists of `data` and then `code`.
    pub(super) fn wrap(self, data: &[u8], code: &[u32]) -> Vec<u8> {
        let is_little_endian = self.is_little_endian();
        let code = code.iter().map(|&word| (4, word.into())).collect::<Vec<_>>();
        let image = [data, &encode(&code, is_little_endian)].concat();
        let entry = u64::from(BASE) + data.len() as u64;
        match self {
            Self::Elf { is_wide, is_real, .. } => {
                elf(&image, entry, BASE.into(), [is_wide, is_little_endian, is_real])
            }
            Self::MappedElf => elf(&image, entry, 0xc000_0000, [false; 3]),
            Self::Xcoff => xcoff(&image, entry),
            Self::Appended { has_script } => {
                let script = "<BOOT-SCRIPT>\ninit-program go\n</BOOT-SCRIPT>";
                let inner = if has_script { script } else { "<DESCRIPTION>a</DESCRIPTION>" };
                let text = format!("<CHRP-BOOT>\n{inner}\n</CHRP-BOOT>\n\x04");
                [text.into(), xcoff(&image, entry)].concat()
            }
            Self::Bare => {
                let (size, branch) = (image.len(), 0x4800_0000 | data.len() as u32);
                let text = format!(
                    "<CHRP-BOOT><BOOT-SCRIPT>load-base load-size + {size:x} - {BASE:x} {size:x} move
                    {BASE:x} to load-base {size:x} to load-size init-program go
                    </BOOT-SCRIPT></CHRP-BOOT>\x04"
                );
                [text.as_bytes(), &branch.to_be_bytes(), &image[4..]].concat()
            }
        }
    }
}

/// Each field is a size and a value.
fn encode(fields: &[(usize, u64)], is_little_endian: bool) -> Vec<u8> {
    let bytes = |&(size, value): &(usize, u64)| match is_little_endian {
        true => value.to_le_bytes()[..size].to_vec(),
        false => value.to_be_bytes()[8 - size..].to_vec(),
    };
    fields.iter().flat_map(bytes).collect()
}

fn elf(
    image: &[u8],
    entry: u64,
    physical: u64,
    [is_wide, is_little, is_real]: [bool; 3],
) -> Vec<u8> {
    let encode = |fields: &[(usize, u64)]| encode(fields, is_little);
    let note = |name: &[u8], kind, fields: &[u64]| {
        let mut bytes = encode(&[(4, name.len() as u64), (4, 4 * fields.len() as u64), (4, kind)]);
        bytes.extend(name);
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        [bytes, encode(&fields.iter().map(|&it| (4, it)).collect::<Vec<_>>())].concat()
    };
    let notes = [
        note(b"PowerPC\0", 0x1275, &[if is_real { !0 } else { 0 }, 0xc0_0000, !0, !0, !0, 0x4000]),
        note(b"IBM,RPA-Client-Config\0", 0x1275_9999, &[0, 16, 0, 40, 1, !0, 0, 0]),
    ]
    .concat();
    // A big-endian 64-bit program has the first ABI, whose entry point is a descriptor.
    let image = [image, &encode(&[(8, entry), (8, entry + 0x8000)])].concat();
    let (base, size) = (u64::from(BASE), image.len() as u64);
    let (entry, abi) = if is_wide && !is_little { (base + size - 16, 1) } else { (entry, 2) };

    let (w, header, segment, section, symbol) =
        if is_wide { (8, 64, 56, 64, 24) } else { (4, 52, 32, 40, 16) };
    let symbols = header + 2 * segment + 2 * section;
    let (notes_at, notes_size) = (symbols + symbol + 4, notes.len() as u64);
    let mut fields = vec![(1, w as u64 / 4), (1, if is_little { 1 } else { 2 }), (1, 1), (1, 0)];
    fields.extend([(8, 0), (2, 2), (2, if is_wide { 21 } else { 20 }), (4, 1)]);
    fields.extend([(w, entry), (w, header), (w, header + 2 * segment), (4, abi)]);
    fields.extend([header, segment, 2, section, 2, 0].map(|value| (2, value)));
    let flags = |here: bool| (if here { 4 } else { 0 }, 7);
    for (kind, offset, size) in [(1, notes_at + notes_size, size), (4, notes_at, notes_size)] {
        fields.extend([(4, kind), flags(is_wide), (w, offset), (w, base), (w, physical)]);
        fields.extend([(w, size), (w, size + BSS), flags(!is_wide), (w, 4)]);
    }
    for (kind, offset, size) in [(2, symbols, symbol), (3, symbols + symbol, 4)] {
        fields.extend([(4, 0), (4, kind), (w, 0), (w, 0), (w, offset), (w, size)]);
        fields.extend([(4, 1), (4, 0), (w, 1), (w, symbol)]);
    }
    let (place, kind) = ([(w, entry), (w, 64)], [(1, 0x12), (1, 0), (2, 1)]);
    fields.push((4, 1));
    fields.extend(if is_wide { [&kind[..], &place] } else { [&place[..], &kind] }.concat());
    [b"\x7fELF", &encode(&fields)[..], b"\0a\0\0", &notes, &image].concat()
}

fn xcoff(image: &[u8], entry: u64) -> Vec<u8> {
    const HEADERS: u64 = 20 + 28 + 3 * 40;
    let (base, size) = (u64::from(BASE), image.len() as u64);
    let mut fields = vec![(2, 0x1df), (2, 3), (8, 0), (4, 0), (2, 28), (2, 0)];
    fields.extend([(8, 0), (8, 0), (4, base + size), (8, 0)]);
    let sections =
        [(b".text\0\0\0", 0, size), (b".data\0\0\0", size, 8), (b".bss\0\0\0\0", size + 8, BSS)];
    for (name, at, size) in sections {
        fields.extend([(8, u64::from_be_bytes(*name)), (4, base + at), (4, base + at), (4, size)]);
        fields.extend([(4, HEADERS + at), (8, 0), (8, 0)]);
    }
    [&encode(&fields, false), image, &encode(&[(4, entry), (4, base)], false)].concat()
}
