//! The bytes of an NVRAM file, version 1: the same record twice. docs/nvram.md has the layout.

use okvm_abi::settings::{self, CAPACITY, Settings};

/// A record's size: whole pages, so that writing one copy never disturbs the other.
pub const RECORD: usize = CAPACITY + PAGE;
const PAGE: usize = 4096;

const MAGIC: &[u8] = b"okvm nvram v";
const SIGNATURE: &[u8; 16] = b"okvm nvram v1\n\0\0";
/// Where the part that the checksum covers starts.
const BODY: usize = SIGNATURE.len() + 4;

/// What a file holds.
#[derive(Debug, PartialEq, Eq)]
pub enum Contents {
    /// Nothing yet.
    Empty,
    /// Settings. If the copies do not agree, the last write stopped between them.
    Sound {
        /// Those of the first copy, which is the newer.
        settings: Settings,
        /// Whether the second has the same.
        copies_agree: bool,
    },
    /// Damage, and the settings of the copy that escaped it.
    Damaged(Option<Settings>),
    /// A format of this other version.
    OtherVersion(u32),
    /// Something else altogether.
    Foreign,
}

/// The record for settings that pass [`settings::fits`].
pub fn encode(settings: &Settings) -> Vec<u8> {
    let mut body = (settings.len() as u32).to_le_bytes().to_vec();
    for field in settings.iter().flat_map(|(name, value)| [name.as_bytes(), value]) {
        body.extend((field.len() as u32).to_le_bytes());
        body.extend(field);
    }
    let mut record = vec![0; RECORD];
    record[BODY..][..body.len()].copy_from_slice(&body);
    let checksum = crc32fast::hash(&record[BODY..]).to_le_bytes();
    record[..BODY].copy_from_slice(&[&SIGNATURE[..], &checksum].concat());
    record
}

/// Judges a file by its bytes; those beyond the first `2 * RECORD + 1` make no difference.
pub fn decode(file: &[u8]) -> Contents {
    let (first, rest) = file.split_at(file.len().min(RECORD));
    let (second, excess) = rest.split_at(rest.len().min(RECORD));
    let (whole_first, whole_second) = (decode_record(first), decode_record(second));
    let other_version = [first, second].into_iter().filter_map(version).find(|&number| number != 1);
    match (whole_first, whole_second, other_version) {
        (Some(settings), Some(_), _) if excess.is_empty() => {
            Contents::Sound { settings, copies_agree: first == second }
        }
        _ if is_unfinished(file) => Contents::Empty,
        // Beside a whole record, another version's number is damage like any other.
        (None, None, Some(version)) => Contents::OtherVersion(version),
        _ if !first.starts_with(MAGIC) && !second.starts_with(MAGIC) => Contents::Foreign,
        (first, second, _) => Contents::Damaged(first.or(second)),
    }
}

/// Whether this is a new file whose first write stopped short, as on a full disk. Less than its
/// count of variables could be the start of any file.
fn is_unfinished(file: &[u8]) -> bool {
    !(1..BODY + 4).contains(&file.len()) && encode(&Settings::new()).repeat(2).starts_with(file)
}

fn version(record: &[u8]) -> Option<u32> {
    let digits = record.strip_prefix(MAGIC)?.split(|&byte| byte == b'\n').next()?;
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Only what [`encode`] writes is whole: with its checksum, its names in order, and within the limit.
fn decode_record(record: &[u8]) -> Option<Settings> {
    let mut rest = record.get(BODY..)?;
    let settings = (0..take_number(&mut rest)?)
        .map(|_| Some((String::from_utf8(take_field(&mut rest)?).ok()?, take_field(&mut rest)?)))
        .collect::<Option<_>>()?;
    (settings::fits(&settings) && encode(&settings) == record).then_some(settings)
}

fn take_number(rest: &mut &[u8]) -> Option<u32> {
    Some(u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?))
}

fn take_field(rest: &mut &[u8]) -> Option<Vec<u8>> {
    let length = take_number(rest)? as usize;
    rest.split_off(..length).map(<[u8]>::to_vec)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(value: Vec<u8>) -> Settings {
        Settings::from([("n".into(), value)])
    }

    #[test]
    fn the_largest_settings_fit_a_record() {
        let settings = settings(vec![0xA5; CAPACITY - 9]);
        assert!(settings::fits(&settings));
        let file = encode(&settings).repeat(2);
        assert_eq!(decode(&file), Contents::Sound { settings, copies_agree: true });
    }

    #[test]
    fn a_record_with_more_than_the_firmware_takes_is_damaged_despite_its_checksum() {
        let file = encode(&settings(vec![0xA5; CAPACITY])).repeat(2);
        assert_eq!(decode(&file), Contents::Damaged(None));
    }

    #[test]
    fn damage_anywhere_is_noticed_and_loses_nothing() {
        let settings = settings(b"value".to_vec());
        let file = encode(&settings).repeat(2);
        for at in (0..48).chain(RECORD - 2..RECORD + 48).chain([RECORD / 2, 2 * RECORD - 1]) {
            for bits in [0x02, 0xFF] {
                let mut damaged = file.clone();
                damaged[at] ^= bits;
                assert_eq!(decode(&damaged), Contents::Damaged(Some(settings.clone())), "at {at}");
            }
        }
    }

    #[test]
    fn a_write_that_stops_after_any_page_leaves_the_old_or_the_new_settings() {
        let (old, new) = (settings(vec![1; 20_000]), settings(vec![2; 30_000]));
        let (before, after) = (encode(&old).repeat(2), encode(&new).repeat(2));
        for done in (0..=2 * RECORD).step_by(PAGE) {
            let (Contents::Sound { settings, .. } | Contents::Damaged(Some(settings))) =
                decode(&[&after[..done], &before[done..]].concat())
            else {
                panic!("all is lost after {done} bytes");
            };
            assert_eq!(&settings, if done < 30_000 { &old } else { &new });
        }
    }

    #[test]
    fn a_file_cut_short_is_empty_only_if_it_never_held_settings() {
        assert_eq!(decode(b""), Contents::Empty);
        assert_eq!(decode(&encode(&Settings::new())[..1024]), Contents::Empty);
        assert_eq!(decode(&encode(&settings(vec![1]))[..PAGE]), Contents::Damaged(None));
    }
}
