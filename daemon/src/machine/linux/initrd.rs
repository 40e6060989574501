//! How much an initrd unpacks to, told without unpacking it. It is a row of cpio archives, each of
//! which may be compressed.

/// What an archive is taken to unpack to, for each of its bytes, if its format does not tell.
pub(super) const USUAL_RATIO: u64 = 4;

const CPIO_HEADER: usize = 110;
const ZSTD_MAGIC: [u8; 4] = [0x28, 0xB5, 0x2F, 0xFD];
const ZSTD_MAX_BLOCK: u64 = 128 << 10;
/// Deflate does no better than this.
const GZIP_BEST_RATIO: u64 = 1032;

/// The size of all the archives together.
pub(super) fn unpacked_size(mut rest: &[u8]) -> u64 {
    let mut total = 0;
    while let Some(start) = rest.iter().position(|&byte| byte != 0) {
        rest = &rest[start..];
        let part = cpio_entry(rest).or_else(|| zstd_frame(rest)).or_else(|| gzip_to_end(rest));
        let (length, size) = part.unwrap_or((rest.len(), rest.len() as u64 * USUAL_RATIO));
        (rest, total) = (&rest[length..], total + size);
    }
    total
}

/// Each of these gives how much of `bytes` its part takes, and what that unpacks to.
type Part = Option<(usize, u64)>;

/// One file in the "newc" format.
fn cpio_entry(bytes: &[u8]) -> Part {
    let header = bytes.get(..CPIO_HEADER).filter(|header| header.starts_with(b"07070"))?;
    let field =
        |at: usize| usize::from_str_radix(str::from_utf8(&header[at..at + 8]).ok()?, 16).ok();
    let (size, name_size) = (field(54)?, field(94)?);
    let length = (CPIO_HEADER + name_size).next_multiple_of(4) + size;
    (length <= bytes.len()).then_some((length, length as u64))
}

/// RFC 8878, 3.1.1. A frame that was made from a pipe does not tell its size, but nearly all of its
/// blocks are full.
fn zstd_frame(bytes: &[u8]) -> Part {
    const HAS_CHECKSUM: u8 = 1 << 2;
    const SINGLE_SEGMENT: u8 = 1 << 5;
    let flags = *bytes.strip_prefix(&ZSTD_MAGIC)?.first()?;
    let is_single = usize::from(flags & SINGLE_SEGMENT != 0);
    let size_at = ZSTD_MAGIC.len() + 2 - is_single + [0, 1, 2, 4][usize::from(flags & 3)];
    let size_width = [is_single, 2, 4, 8][usize::from(flags >> 6)];
    let (mut at, mut most) = (size_at + size_width, 0);
    loop {
        let header = number(bytes.get(at..at + 3)?);
        let (is_last, kind, size) = (header & 1 != 0, header >> 1 & 3, header >> 3);
        // The bytes as they are, one byte repeated, or compressed.
        let (stored, unpacked) =
            *[(size, size), (1, size), (size, ZSTD_MAX_BLOCK)].get(kind as usize)?;
        (at, most) = (at + 3 + stored as usize, most + unpacked);
        if is_last {
            break;
        }
    }
    let length = at + if flags & HAS_CHECKSUM == 0 { 0 } else { 4 };
    let told = (size_width >= 4).then(|| number(&bytes[size_at..][..size_width]));
    (length <= bytes.len()).then_some((length, told.map_or(most, |told| told.min(most))))
}

/// RFC 1952. Only the last member's size can be found, which holds if it is the only one.
fn gzip_to_end(bytes: &[u8]) -> Part {
    let size = number(bytes.strip_prefix(&[0x1F, 0x8B])?.last_chunk::<4>()?);
    let length = bytes.len() as u64;
    (length / 2..=length * GZIP_BEST_RATIO).contains(&size).then_some((bytes.len(), size))
}

fn number(little_endian: &[u8]) -> u64 {
    little_endian.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte))
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    /// What a shell line makes of `a.cpio`, an archive of 1,288,895 bytes of text.
    fn packed(line: &str) -> Vec<u8> {
        let folder = tempfile::tempdir().unwrap();
        let line = format!("seq 200000 >a; echo a | busybox cpio -o -H newc >a.cpio; {line}");
        let made = Command::new("sh").args(["-ec", &line]).current_dir(&folder).output().unwrap();
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        made.stdout
    }

    #[test]
    fn the_size_is_within_a_block_of_what_the_compressors_were_given() {
        for (line, archives) in [
            ("cat a.cpio", 1),
            ("gzip -c a.cpio", 1),
            ("zstd -c a.cpio", 1),
            ("cat a.cpio | zstd", 1),
            ("cat a.cpio; zstd -c a.cpio; head -c 9 /dev/zero; gzip -c a.cpio", 3),
        ] {
            let excess = unpacked_size(&packed(line)).checked_sub(archives * 1_288_895);
            assert!(excess.is_some_and(|it| it < ZSTD_MAX_BLOCK), "{line}: {excess:?}");
        }
    }

    #[test]
    fn what_is_cut_short_or_unknown_gets_the_usual_ratio() {
        for line in ["xz -0c a.cpio", "zstd -c a.cpio | head -c 9999", "head -c 200 a.cpio"] {
            let bytes = packed(line);
            assert_eq!(unpacked_size(&bytes), bytes.len() as u64 * USUAL_RATIO, "{line}");
        }
    }
}
