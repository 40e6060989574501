//! What a model's text means, and where its mistakes are said to be.

use okvm_abi::{bench::Bar, layout::PciFunction};

use super::*;

fn on_pci(text: &str) -> Result<Model, Mistake> {
    let bar = |index, size| Bar { index, size, is_ports: false, is_wide: false };
    let place = PciFunction { device: 2, function: 0 };
    parse("m.toml", text, &Seat::Pci(place, vec![bar(0, 0x1000), bar(2, 0x100)]))
}

#[test]
fn case_quotes_underscores_and_inline_tables_change_nothing() {
    let plain = "[[register]]\nbar = 2\noffset = 0x1c\nread-only = 255\n\
                 [[register.change]]\nset = 0xa\nafter-reads = 2";
    let others = [
        plain.to_uppercase(),
        plain.replace('-', "_").replace("0x1c", "'0x1c'").replace("= 2\no", "= 'bar2'\no"),
        "register = [{bar=2, offset=28, read-only=0xff, change=[{set=10, after-reads=2}]}]".into(),
    ];
    let model = on_pci(plain).unwrap();
    assert_eq!((model.registers[0].offset, model.registers[0].changes[0].set), (0x1c, 10));
    others.iter().for_each(|text| assert_eq!(on_pci(text).as_ref(), Ok(&model), "{text}"));
}

#[test]
fn a_value_may_have_all_64_bits() {
    let model = on_pci("[[register]]\noffset = 0\nsize = 8\nvalue = 0xffff_ffff_ffff_fffe");
    assert_eq!(model.unwrap().registers[0].first, u64::MAX - 1);
}

#[test]
fn each_mistake_has_its_line() {
    let cases = [
        ("valeu = 1", 3, "unknown key `valeu`; use name, bar"),
        ("value = 1f", 3, "0x1f"),
        ("value = -1", 3, "whole number"),
        ("size = 1\nvalue = 0x100", 4, "0x100 does not fit in 8 bits"),
        ("size = 32", 3, "counts bytes"),
        ("bar = 1", 3, "one of 0, 2, \"config\""),
        ("bar = 'config'", 2, "cannot be modelled"),
        ("value = 1\nfirst = 2", 4, "`first` cannot go with `value`"),
        ("reads = []", 3, "takes a list"),
        ("reads = [\n1,\n'x']", 5, "whole number"),
        ("repeat = true", 3, "needs `reads`"),
        ("clear = 1", 3, "put `clear` under [[register.change]]"),
        ("offset = 4", 3, "start each register with [[register]]"),
        ("name = \u{201C}a\u{201D}", 3, "curly quote"),
        ("[[register]]", 3, "no `offset`"),
        ("[[register]]\noffset = 0xffd", 4, "BAR 0 has only 0x1000 bytes"),
        ("[[register]]\noffset = 0x13", 3, "overlaps the one in line 1"),
        ("name = 'a'\n[[register]]\nname = 'A'\noffset = 0", 4, "has the name of"),
        ("[[change]]", 3, "[[register.change]]"),
        ("[register.change]", 3, "double brackets"),
        ("[[register.change]]", 3, "give `set` or `clear`"),
        ("[[register.change]]\nset = 3\nclear = 1", 3, "both sets and clears 0x1"),
        ("[[register.change]]\nset = 1\nsize = 1", 5, "put `size` under [[register]]"),
        ("[[register.change]]\nset = 1\nafter-write = 'go'", 5, "the name or the offset"),
    ];
    for (rest, line, part) in cases {
        let mistake = on_pci(&format!("[[register]]\noffset = 0x10\n{rest}")).unwrap_err();
        assert!(mistake.line == line && mistake.message.contains(part), "{rest}: {mistake}");
    }
    let sbus = Seat::Sbus { slot: 0, big_endian: true };
    let mistake = parse("m.toml", "[[register]]\nbar = 0", &sbus).unwrap_err();
    assert!(mistake.to_string().starts_with("m.toml:2: an SBus card has no BARs"), "{mistake}");
}
