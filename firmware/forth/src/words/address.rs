//! Address arithmetic (clause 7.3.2.5, and the 64-bit extension).

use crate::{Cell, Dialect, Forth, Group, Host, Result, dialectal, word};

fn cell(dialect: Dialect) -> Cell {
    dialect.cell().bytes().into()
}

fn times<H>(f: &mut Forth<H>, size: Cell) -> Result {
    f.stack.apply(|[count]| [count.wrapping_mul(size)])
}

fn index<H>(f: &mut Forth<H>, size: Cell) -> Result {
    f.stack.apply(|[addr, count]| [addr.wrapping_add(count.wrapping_mul(size))])
}

fn next<H>(f: &mut Forth<H>, size: Cell) -> Result {
    f.stack.apply(|[addr]| [addr.wrapping_add(size)])
}

pub(super) fn sizes<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("/c", "-- 1", "The size of a byte", |f| f.stack.push(1)),
            word("/w", "-- 2", "The size of a doublet", |f| f.stack.push(2)),
            word("/l", "-- 4", "The size of a quadlet", |f| f.stack.push(4)),
            word("/x", "-- 8", "The size of an octlet", |f| f.stack.push(8)),
            dialectal("/n", "-- n", "The size of a cell", |f, d| f.stack.push(cell(d))),
            dialectal("cell", "-- n", "The same as /n", |f, d| f.stack.push(cell(d))),
            word("chars", "n1 -- n2", "The size of n1 bytes", |f| times(f, 1)),
            word("/c*", "n1 -- n2", "The same as chars", |f| times(f, 1)),
            word("/w*", "n1 -- n2", "The size of n1 doublets", |f| times(f, 2)),
            word("/l*", "n1 -- n2", "The size of n1 quadlets", |f| times(f, 4)),
            word("/x*", "n1 -- n2", "The size of n1 octlets", |f| times(f, 8)),
            dialectal("cells", "n1 -- n2", "The size of n1 cells", |f, d| times(f, cell(d))),
            dialectal("/n*", "n1 -- n2", "The same as cells", |f, d| times(f, cell(d))),
        ]
    };
    Group { name: "sizes", title: "The sizes of data types", words }
}

pub(super) fn steps<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("ca+", "addr1 n -- addr2", "Step over n bytes", |f| index(f, 1)),
            word("wa+", "addr1 n -- addr2", "Step over n doublets", |f| index(f, 2)),
            word("la+", "addr1 n -- addr2", "Step over n quadlets", |f| index(f, 4)),
            word("xa+", "addr1 n -- addr2", "Step over n octlets", |f| index(f, 8)),
            dialectal("na+", "addr1 n -- addr2", "Step over n cells", |f, d| index(f, cell(d))),
            word("char+", "addr1 -- addr2", "Step over a byte", |f| next(f, 1)),
            word("ca1+", "addr1 -- addr2", "The same as char+", |f| next(f, 1)),
            word("wa1+", "addr1 -- addr2", "Step over a doublet", |f| next(f, 2)),
            word("la1+", "addr1 -- addr2", "Step over a quadlet", |f| next(f, 4)),
            word("xa1+", "addr1 -- addr2", "Step over an octlet", |f| next(f, 8)),
            dialectal("cell+", "addr1 -- addr2", "Step over a cell", |f, d| next(f, cell(d))),
            dialectal("na1+", "addr1 -- addr2", "The same as cell+", |f, d| next(f, cell(d))),
            dialectal("aligned", "addr1 -- addr2", "Round up to a cell boundary", |f, d| {
                f.stack.apply(|[addr]| [addr.wrapping_add(cell(d) - 1) & -cell(d)])
            }),
        ]
    };
    Group { name: "addresses", title: "Address arithmetic", words }
}
