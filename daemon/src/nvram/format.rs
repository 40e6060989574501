//! The bytes of an NVRAM file, version 1: the same record twice. docs/nvram.md has the layout.

use okvm_abi::settings::{CAPACITY, Settings};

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
    Sound { settings: Settings, copies_agree: bool },
    /// Damage, and the settings of the copy that escaped it.
    Damaged(Option<Settings>),
    /// A format of this other version.
    OtherVersion(u32),
    /// Something else altogether.
    Foreign,
}

/// The record for settings that pass [`okvm_abi::settings::fits`].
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
    if let Some(version) = version(first).filter(|&version| version != 1) {
        return Contents::OtherVersion(version);
    }
    match (decode_record(first), decode_record(second)) {
        (Some(settings), Some(_)) if excess.is_empty() => {
            Contents::Sound { settings, copies_agree: first == second }
        }
        _ if is_unfinished(file) => Contents::Empty,
        _ if !first.starts_with(MAGIC) && !second.starts_with(MAGIC) => Contents::Foreign,
        (first, second) => Contents::Damaged(first.or(second)),
    }
}

/// Whether this is a new file whose first write stopped short, as it can after any page.
fn is_unfinished(file: &[u8]) -> bool {
    file.len().is_multiple_of(PAGE) && encode(&Settings::new()).repeat(2).starts_with(file)
}

fn version(record: &[u8]) -> Option<u32> {
    let digits = record.strip_prefix(MAGIC)?.split(|&byte| byte == b'\n').next()?;
    str::from_utf8(digits).ok()?.parse().ok()
}

fn decode_record(record: &[u8]) -> Option<Settings> {
    let mut rest = record.strip_prefix(SIGNATURE).filter(|_| record.len() == RECORD)?;
    if take_number(&mut rest)? != crc32fast::hash(rest) {
        return None;
    }
    (0..take_number(&mut rest)?)
        .map(|_| Some((String::from_utf8(take_field(&mut rest)?).ok()?, take_field(&mut rest)?)))
        .collect()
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
        assert!(okvm_abi::settings::fits(&settings));
        let file = encode(&settings).repeat(2);
        assert_eq!(decode(&file), Contents::Sound { settings, copies_agree: true });
    }

    #[test]
    fn damage_anywhere_is_noticed_and_loses_nothing() {
        let settings = settings(b"value".to_vec());
        let file = encode(&settings).repeat(2);
        for at in (0..48).chain(RECORD - 2..RECORD + 48).chain([RECORD / 2, 2 * RECORD - 1]) {
            let mut damaged = file.clone();
            damaged[at] ^= 0xFF;
            assert_eq!(decode(&damaged), Contents::Damaged(Some(settings.clone())), "byte {at}");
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
        assert_eq!(decode(&encode(&Settings::new())[..PAGE]), Contents::Empty);
        assert_eq!(decode(&encode(&settings(vec![1]))[..PAGE]), Contents::Damaged(None));
    }
}
