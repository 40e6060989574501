//! The token table, FCode headers and PCI ROMs.

use okvm_fcode::header::{Checksum, Header, HeaderError, Start, Sum};
use okvm_fcode::rom::{self, CodeType, Fault, Identity, Rom, RomError};
use okvm_fcode::{Class, Fcode, TOKENS, Token};

use crate::hex;

const CARD: Identity =
    Identity { vendor: 0x1234, device: 0x5678, class: 0x02_0000, code_revision: 7 };

fn program() -> Vec<u8> {
    hex("f1 08 0143 0000000b a6 9d 00")
}

/// An image laid out by hand from the binding, with its PCIR aligned to two bytes only.
fn image(code_type: u8, blocks: u8, last: bool) -> Vec<u8> {
    let mut image = hex("55aa 4000");
    image.resize(0x18, 0);
    image.extend(hex("1a00 50434952 3412 7856 0000 1800 00 000002"));
    image.extend([blocks, 0, 7, 0, code_type, u8::from(last) << 7]);
    image.resize(0x40, 0);
    image.extend(program());
    image.resize(512, 0);
    image
}

fn error_of(file: &[u8]) -> Option<RomError> {
    rom::images(file).find_map(Result::err)
}

#[test]
fn the_table_is_sorted_and_has_each_function_of_annex_g_once() {
    assert!(TOKENS.is_sorted_by(|a, b| a.number < b.number));
    for token in TOKENS {
        assert_eq!(Token::named(&token.name.to_uppercase()), Some(token));
        assert_eq!(token.number.token(), Some(token));
    }
    let count = |class| TOKENS.iter().filter(|token| token.class == class).count();
    assert_eq!([Class::Standard, Class::Obsolete, Class::SixtyFourBit].map(count), [323, 36, 22]);
}

#[test]
fn numbers_1_to_15_are_the_first_byte_of_two() {
    assert_eq!([1, 0xf, 0x1000].map(Fcode::new), [None; 3]);
    for (number, encoding) in
        [(0, "00"), (0x10, "10"), (0xff, "ff"), (0x100, "0100"), (0xfff, "0fff")]
    {
        let (fcode, mut bytes) = (Fcode::new(number).unwrap(), Vec::new());
        fcode.write(&mut bytes);
        assert_eq!(bytes, hex(encoding));
        let mut bytes = bytes.into_iter();
        assert_eq!(Fcode::read(|| bytes.next().ok_or(())), Ok(fcode));
    }
}

#[test]
fn each_start_code_has_its_spread_and_offset_size() {
    for (byte, spread, size) in
        [(0xf0, 0, 2), (0xf1, 1, 2), (0xf2, 2, 2), (0xf3, 4, 2), (0xfd, 1, 1)]
    {
        let start = Start::from_byte(byte).unwrap();
        assert_eq!((start.spread(), start.offset_size()), (spread, size));
    }
}

#[test]
fn a_checksum_is_right_with_its_carries_dropped_or_folded_in() {
    // 0x300 bytes of 0xff sum to 0x2fd00.
    let sum = Sum::of(&[0xff; 0x300]);
    let verdict = |checksum| Header { checksum, ..Header::parse(&program()).unwrap() }.verify(sum);
    assert_eq!(verdict(0xfd00), Checksum::Plain);
    assert_eq!(verdict(0xfd02), Checksum::Folded);
    assert_eq!(verdict(0xfd01), Checksum::Wrong { computed: 0xfd00 });
}

#[test]
fn a_bad_header_says_what_is_wrong() {
    let error = |text| Header::parse(&hex(text)).and_then(|h| h.body(&hex(text)).map(drop)).err();
    assert_eq!(error("50434952"), Some(HeaderError::NotFcode(0x50)));
    assert_eq!(error("f108"), Some(HeaderError::Short(2)));
    assert_eq!(error("f108 0000 00000007"), Some(HeaderError::LengthTooSmall(7)));
    assert_eq!(
        error("f108 0000 0000000a 00"),
        Some(HeaderError::Truncated { length: 10, present: 9 })
    );
}

#[test]
fn fcode_is_found_after_an_x86_image_by_reading_only_headers() {
    struct Device(Vec<u8>, usize);
    impl Rom for Device {
        fn size(&self) -> usize {
            self.0.len()
        }
        fn read(&mut self, offset: usize, buffer: &mut [u8]) {
            self.1 += buffer.len();
            self.0.as_slice().read(offset, buffer);
        }
    }
    let mut device = Device([image(0, 1, false), image(1, 1, true)].concat(), 0);
    let (found, fcode) = rom::find_fcode(&mut device).unwrap().unwrap();
    assert_eq!((found.offset, found.identity, found.code_type), (512, CARD, CodeType::FCODE));
    assert_eq!(fcode, program());
    assert!(device.1 < 128, "{} bytes were read", device.1);
    assert_eq!(rom::find_fcode(&image(0, 1, true)[..]), Ok(None));
}

#[test]
fn a_broken_chain_names_the_image_and_the_cause() {
    let at = |offset, fault| Some(RomError { offset, fault });
    let changed = |index: usize, byte| {
        let mut image = image(1, 1, true);
        image[index] = byte;
        image
    };
    assert_eq!(error_of(&[0xff; 512]), at(0, Fault::Signature([0xff; 2])));
    assert_eq!(error_of(&[0x55, 0xaa, 0]), at(0, Fault::ShortHeader));
    assert_eq!(error_of(&image(0, 0, false)), at(0, Fault::Loop));
    assert_eq!(error_of(&image(0, 1, false)), at(512, Fault::Missing));
    assert_eq!(
        error_of(&image(0, 2, true)),
        at(0, Fault::Truncated { length: 1024, present: 512 })
    );
    assert_eq!(error_of(&changed(0x19, 2)), at(0, Fault::PcirOutside(0x21a)));
    assert_eq!(error_of(&changed(0x1a, 0)), at(0, Fault::PcirSignature(0x1a)));
    let not_fcode = at(0, Fault::Fcode(0x40, HeaderError::NotFcode(0)));
    assert_eq!(rom::find_fcode(&changed(0x40, 0)[..]).err(), not_fcode);
    let outside = at(0, Fault::Fcode(0xff40, HeaderError::Short(0)));
    assert_eq!(rom::find_fcode(&changed(3, 0xff)[..]).err(), outside);
}

#[test]
fn a_rom_saved_without_its_padding_still_gives_its_program() {
    let file = image(1, 1, true);
    assert_eq!(rom::find_fcode(&file[..0x4b]).unwrap().unwrap().1, program());
    let cut = Fault::Fcode(0x40, HeaderError::Truncated { length: 11, present: 10 });
    assert_eq!(rom::find_fcode(&file[..0x4a]).unwrap_err().fault, cut);
}

#[test]
fn a_written_image_reads_back() {
    let file = rom::write_image(CARD, true, &program()).unwrap();
    let (image, fcode) = rom::find_fcode(&file[..]).unwrap().unwrap();
    assert_eq!((image.identity, image.length, image.last, fcode), (CARD, 512, true, program()));
}
