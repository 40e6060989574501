//! The text of a register model.

use okvm_abi::{
    bench::{Bar, Seat, ones},
    layout::PciFunction,
};
use okvm_formats::model::parse;

use crate::programs::MODEL;

/// A mistake has a line of the text, and a model that is taken is one that the firmware can trust.
pub fn run(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let bars = vec![Bar { index: 0, size: 0x1000, is_ports: false, is_wide: false }];
    let pci = Seat::Pci(PciFunction { device: 2, function: 0 }, bars);
    for seat in [pci, Seat::Sbus { slot: 0, big_endian: true }] {
        let all = match parse("", &text, &seat) {
            Ok(model) => model.registers,
            Err(mistake) => {
                assert!((1..=text.split('\n').count()).contains(&mistake.line), "{mistake}");
                continue;
            }
        };
        assert!(all.windows(2).all(|it| (it[0].space, it[0].end()) <= (it[1].space, it[1].offset)));
        for register in &all {
            let changed = register.changes.iter().map(|change| change.set | change.clear);
            let mut values = changed.chain(register.reads.clone()).chain([register.first]);
            assert!(values.all(|value| value <= ones(register.size)));
            assert!(register.changes.iter().all(|change| (change.written as usize) < all.len()));
        }
    }
}

/// A model for either bus, and one for PCI.
pub fn seeds() -> Vec<Vec<u8>> {
    let others = [
        "register = [{ bar = 'config', offset = '0x40', value = 1 }]",
        "[[register]]\nbar = 'io'\noffset = 0x3c0\nsize = 1\nreads = [0, '0x80']\nrepeat = true\n\
         [[register]]\nbar = 'bar0'\noffset = 8\nsize = 8\nfirst = 1\nread_only = 3\nwrite-1-to-clear = 4\n\
         change = [{ set = 1, clear = 2, after-write = true, with-value = 5, after-reads = 2 }]",
        "```toml\n[register]\noffset = h# 1f\nname = \u{201C}a\u{201D}\nname = 1",
    ];
    [MODEL].into_iter().chain(others).map(Vec::from).collect()
}
