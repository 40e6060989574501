//! The NVRAM file's format, and the checks of the values that it stores.

use okvm_abi::settings::{self, CAPACITY, Kind, Settings, VARIABLES};
use okvm_formats::nvram::{Contents, RECORD, decode, encode};

use crate::input::Input;

/// The first byte chooses a trial, and the rest feeds it.
pub fn run(data: &[u8]) {
    let mut input = Input(data);
    match input.byte() % 5 {
        0 => forged(&mut input),
        1 => damaged(&mut input),
        2 => torn(&mut input),
        3 => values(input.0),
        _ => believed_only_if_whole(input.0),
    }
}

/// Two records of any bytes, with the checksums that docs/nvram.md describes.
fn forged(input: &mut Input) {
    let mut file = Vec::new();
    for _ in 0..2 {
        let mut body = input.counted().to_vec();
        body.resize(RECORD - 20, 0);
        file.extend(b"okvm nvram v1\n\0\0");
        file.extend(crc32fast::hash(&body).to_le_bytes());
        file.extend(body);
    }
    if !input.is_empty() {
        let at = input.number(3) as usize % file.len();
        file.splice(at..file.len().min(at + usize::from(input.byte())), input.0.iter().copied());
    }
    believed_only_if_whole(&file);
}

/// Settings that are read can be stored again, and stand in the file just as they would be.
fn believed_only_if_whole(file: &[u8]) {
    let (settings, must_be_first) = match decode(file) {
        Contents::Sound { settings, .. } => (settings, true),
        Contents::Damaged(Some(settings)) => (settings, false),
        Contents::Empty => return assert!(file.iter().skip(20).take(4).all(|&count| count == 0)),
        _ => return,
    };
    assert!(settings::fits(&settings));
    let record = encode(&settings);
    assert!(file.starts_with(&record) || !must_be_first && file[RECORD..].starts_with(&record));
}

/// Whatever happens to one copy, the other gives the settings.
fn damaged(input: &mut Input) {
    let settings = some_settings(input);
    let sound = encode(&settings).repeat(2);
    let mut file = sound.clone();
    let start = usize::from(input.byte() % 2) * RECORD;
    for _ in 0..input.byte() % 4 {
        let copy = file[start..][..RECORD].iter_mut().skip(input.number(3) as usize % RECORD);
        copy.zip(input.counted()).for_each(|(byte, new)| *byte = *new);
    }
    if start > 0 && !input.is_empty() {
        file.resize(RECORD + input.number(3) as usize % (2 * RECORD), input.byte());
    }
    match decode(&file) {
        Contents::Sound { settings: found, copies_agree: true } => {
            assert!(file == sound && found == settings);
        }
        // The damage has made a whole record, checksum and all.
        Contents::Sound { .. } => believed_only_if_whole(&file),
        Contents::Damaged(Some(found)) => assert!(file != sound && found == settings),
        Contents::Empty => assert!(settings.is_empty()),
        lost => panic!("{lost:?}"),
    }
}

/// A store that stops after any byte leaves the old settings or the new.
fn torn(input: &mut Input) {
    let (old, new) = (some_settings(input), some_settings(input));
    let done = input.number(3) as usize % (2 * RECORD + 1);
    let mut file = encode(&old).repeat(2);
    file[..done].copy_from_slice(&encode(&new).repeat(2)[..done]);
    let (Contents::Sound { settings, .. } | Contents::Damaged(Some(settings))) = decode(&file)
    else {
        panic!("all is lost after {done} bytes");
    };
    assert!(settings == new || settings == old && done < RECORD);
}

/// A few variables, of which the first may fill all the room.
fn some_settings(input: &mut Input) -> Settings {
    let mut settings = Settings::new();
    for _ in 0..input.byte() % 8 {
        let name = String::from_utf8_lossy(input.counted()).into_owned();
        settings.insert(name, input.counted().to_vec());
    }
    let used: usize = settings.iter().map(|(name, value)| name.len() + value.len() + 8).sum();
    if let (Some(value), filler @ 0xF0..) = (settings.values_mut().next(), input.byte()) {
        value.resize(value.len() + CAPACITY - used - usize::from(filler % 16), filler);
    }
    assert!(settings::fits(&settings));
    settings
}

/// A stored value is of its type, and setting it again changes nothing. A password has no form to
/// check, and is slow to hash.
fn values(text: &[u8]) {
    for kind in VARIABLES.iter().map(|variable| variable.kind) {
        let Some(Ok(stored)) = (kind != Kind::Password).then(|| kind.parse(text, b"")) else {
            continue;
        };
        assert_eq!(kind.parse(&stored, b"").as_ref(), Ok(&stored));
        match kind {
            Kind::Text(most) | Kind::Bytes(most) => {
                assert!(stored.len() == most.min(text.len()) && text.starts_with(&stored));
            }
            Kind::Integer => {
                let number: i64 = str::from_utf8(&stored).unwrap().parse().unwrap();
                assert!(i32::try_from(number).is_ok() || u32::try_from(number).is_ok());
            }
            _ => assert!(stored.eq_ignore_ascii_case(text.trim_ascii())),
        }
    }
}

/// One input or more for each trial.
pub fn seeds() -> Vec<Vec<u8>> {
    let body: &[u8] = b"\x18\x02\0\0\0\x01\0\0\0a\x01\0\0\0x\x01\0\0\0b\0\0\0\0\0";
    let large: &[u8] = b"\x0D\x01\0\0\0\x01\0\0\0a\xF7\xFF\0\0";
    let settings: &[u8] = b"\x02\x09boot-file\x05quiet\x03own\x02\0\xFF\0";
    let seeds: [&[&[u8]]; 10] = [
        &[&[0], body, body],
        &[&[0], large, body],
        &[&[1], settings, b"\0\x01\x0C\0\0\x013"],
        &[&[1], settings, b"\x01\x01\x20\0\0\x02xx\0\x10\0"],
        &[&[2], settings, b"\x01\x01n\x01v\xF0\0\x80\0"],
        &[b"\x03 True "],
        &[b"\x030xffffffff"],
        &[b"\x03-2147483648"],
        &[b"\x03command"],
        &[&[4], &encode(&Settings::new())[..64]],
    ];
    seeds.map(<[_]>::concat).into()
}
