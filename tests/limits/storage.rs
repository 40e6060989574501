//! Images, partition tables and file systems.

use std::{fs, os::unix::fs::symlink};

use super::{
    Case, GIB, MIB,
    bench::{Bench, last_number},
    declares, keeps, refuses, times,
};
use crate::support::{Output, succeed, tool};

const SECTOR: usize = 512;
const CD_SECTOR: usize = 2048;

pub const CASES: &[Case] = &[
    refuses("Backing files of a qcow2 image", |b, n| {
        b.host("qemu-utils", "qemu-img create -qf qcow2 0 1M");
        for i in 1..=n {
            let options = format!("-u -F qcow2 -b {} -o cluster_size=512", i - 1);
            b.host("qemu-utils", &format!("qemu-img create -qf qcow2 {options} {i} 1M"));
        }
        b.start(&format!("--disk {n},format=qcow2"))
    }),
    refuses("Records and marks on a tape", |b, n| {
        b.sparse("t.tap", "", 4 * n).start("--tape t.tap")
    }),
    refuses("A tape's record", |b, n| {
        let len = (n as u32).to_le_bytes();
        let record = [&len[..], &vec![1; n.next_multiple_of(2) as usize], &len].concat();
        b.file("t.tap", record)
            .eval("--tape t.tap", "load-base \" load\" \" tape\" open-dev $call-method")
    }),
    refuses("Logical partitions", |b, n| {
        let mut image = boot_record(&[(5, 1, 2 * n)]);
        for i in 1..=n {
            let slots = [(0x83, 1, 1), (5, 2 * i, 2)];
            image.extend(boot_record(&slots[..if i < n { 2 } else { 1 }]));
            image.extend([0; SECTOR]);
        }
        on_disk(b.file("img", image), "dir disk")
    }),
    refuses("Entries in a GPT", |b, n| {
        b.file("script", format!("label: gpt\ntable-length: {n}\nsize=1M\n"));
        b.sparse("img", "", 8 * MIB);
        let mut sfdisk = tool("sfdisk", "fdisk");
        sfdisk.args(["-q", "--no-reread", "--no-tell-kernel"]).arg(b.path("img"));
        succeed(sfdisk.stdin(fs::File::open(b.path("script")).unwrap()));
        on_disk(b, "dir disk")
    }),
    refuses("Entries in an Apple partition map", |b, n| {
        let fields = [0x504D_0000, n as u32, 1, 1].map(u32::to_be_bytes).concat();
        let entry = [fields, vec![0; SECTOR - 16]].concat();
        let image = [&b"ER\x02"[..], &[0; SECTOR - 3], &entry.repeat(n as usize)].concat();
        on_disk(b.file("img", image), "dir disk")
    }),
    keeps("A program in a PReP partition whose format tells no length", |b, n| {
        let start = [boot_record(&[(0x41, 1, n.div_ceil(SECTOR as u64))]), vec![1]].concat();
        let load = "load-base \" load\" \" disk\" open-dev $call-method .";
        last_number(b.sparse("img", start, n.next_multiple_of(MIB) + MIB).eval("--disk img", load))
    }),
    refuses("Names in a path", |b, n| {
        let path = format!("{}f", times("d/", n - 1));
        fload(b.file(&format!("tree/{path}"), "\\"), &path)
    }),
    refuses("A path, with the targets of its links", |b, n| {
        fload(b.file("tree/f", "\\"), &format!("{}f", times("/", n - 2)))
    }),
    refuses("Symbolic links in a path", |b, n| {
        b.file("tree/0", "\\");
        (1..=n).for_each(|i| symlink((i - 1).to_string(), b.path(&format!("tree/{i}"))).unwrap());
        fload(b, &n.to_string())
    }),
    refuses("A directory", |b, n| {
        let image = iso(&record(b"F", 0, 20, 1), n);
        on_disk(b.sparse("img", image, n.next_multiple_of(MIB) + MIB), "fload disk:\\f")
    }),
    refuses("Sections of an ISO 9660 file", |b, n| {
        let continued = |i| if i < n { 0x80 } else { 0 };
        let records: Vec<_> = (1..=n).flat_map(|i| record(b"F", continued(i), 100, 1)).collect();
        let image = iso(&records, records.len() as u64);
        on_disk(b.sparse("img", image, MIB), "fload disk:\\f")
    }),
    refuses("Volume descriptors, up to the primary one", |b, n| {
        let folder = 16 + n as u32 + 1;
        let mut image = iso(&[], 0)[..17 * CD_SECTOR].to_vec();
        let mut primary = image.split_off(16 * CD_SECTOR);
        primary[158..174].copy_from_slice(&[both(folder), both(64)].concat());
        // Boot records stand ahead of it.
        (1..n).for_each(|_| image.extend([&[0], &primary[1..]].concat()));
        image.extend([primary, vec![0; CD_SECTOR], record(b"F", 0, 200, 1)].concat());
        on_disk(b.sparse("img", image, MIB), "fload disk:\\f")
    }),
    refuses("Rock Ridge continuations of a file", |b, n| {
        rock_ridge(b, &vec![Vec::new(); n as usize], "f")
    }),
    refuses("A Rock Ridge name", |b, n| {
        let name = times("n", n);
        let entry = |part: &[u8]| [b"NM", &[5 + part.len() as u8, 1, 1][..], part].concat();
        rock_ridge(b, &name.as_bytes().chunks(200).map(entry).collect::<Vec<_>>(), &name)
    }),
    refuses("Levels of an HFS B-tree", |b, n| {
        on_disk(b.file("img", hfs(n as u8)), "fload disk:\\f")
    }),
    refuses("Blocks to replay from an ext journal", |b, n| {
        // It names free blocks, in transactions that are not too large.
        let (first, end) = (200_000, 200_000 + n);
        let write = |at: u64| format!("jw -b {at}-{} /dev/zero\n", end.min(at + 1024) - 1);
        let writes: String = (first..end).step_by(1024).map(write).collect();
        b.file("tree/f", "\\").file("orders", format!("jo\n{writes}jc\n"));
        let layout = "-b 1024 -J size=40 -O sparse_super2 -E num_backup_sb=0,lazy_journal_init";
        b.host("e2fsprogs", &format!("mke2fs -qF -t ext4 {layout} -d tree img 256M"));
        on_disk(b.host("e2fsprogs", "debugfs -w -f orders img"), "fload disk:\\f")
    }),
    declares("Metadata read for one lookup or listing step", "drivers/src", |n| {
        format!("const BUDGET: u64 = {} << 30;", n / GIB)
    }),
];

fn on_disk(b: &Bench, source: &str) -> Output {
    b.prompt_with("--disk img,format=raw", source)
}

/// Interprets a file of the folder `tree`, from an ext2 image of that.
fn fload(b: &Bench, path: &str) -> Output {
    b.host("e2fsprogs", "mke2fs -qF -t ext2 -N 1000 -d tree img 4M");
    on_disk(b, &format!("fload disk:,\\{}", path.replace('/', "\\")))
}

/// An MBR, or a logical partition's record, with slots of this type, start and length.
fn boot_record(slots: &[(u8, u64, u64)]) -> Vec<u8> {
    let mut sector = vec![0; 446];
    for &(kind, start, len) in slots {
        sector.extend([0, 0, 0, 0, kind, 0, 0, 0]);
        sector.extend([start, len].into_iter().flat_map(|field| (field as u32).to_le_bytes()));
    }
    sector.resize(SECTOR - 2, 0);
    [sector, vec![0x55, 0xAA]].concat()
}

/// Interprets the only file of a Rock Ridge image. Its record leads through these continuations.
fn rock_ridge(b: &Bench, areas: &[Vec<u8>], name: &str) -> Output {
    const FIRST: usize = 20;
    let leading_to = |index: usize| {
        let place = [(FIRST + index) as u32, 0, CD_SECTOR as u32].map(both).concat();
        if index < areas.len() { [b"CE\x1C\x01", &place[..]].concat() } else { Vec::new() }
    };
    let (mut dot, mut file) = (record(b"\0", 2, 18, 128), record(b"F", 0, 200, 1));
    // The mark of the protocol, and a folder's mode.
    let marks = [&b"SP\x07\x01\xBE\xEF\0PX\x0C\x01"[..], &both(0o40755)].concat();
    dot[34..][..marks.len()].copy_from_slice(&marks);
    file[34..62].copy_from_slice(&leading_to(0));
    let mut image = iso(&[dot, file].concat(), 128);
    for (index, area) in areas.iter().enumerate() {
        image.resize((FIRST + index) * CD_SECTOR, 0);
        image.extend([&area[..], &leading_to(index + 1)].concat());
    }
    on_disk(b.sparse("img", image, MIB), &format!("fload disk:\\{name}"))
}

/// An HFS volume with the empty file `f`, in a catalog that has one node on each level.
fn hfs(levels: u8) -> Vec<u8> {
    let mut image = vec![0; 64 * SECTOR];
    let mut put = |at: usize, bytes: &[u8]| image[at..][..bytes.len()].copy_from_slice(bytes);
    // Blocks are sectors, and the catalog has 32 of them from the fourth on.
    put(1024, b"BD");
    put(1024 + 18, &[0, 64, 0, 0, 2, 0]);
    put(1024 + 146, &[0, 0, 64, 0, 0, 4, 0, 32]);
    put(4 * SECTOR + 8, &[1, 0, 0, 3, 0, 0, 0, levels, 0, 0, 0, levels]);
    put(4 * SECTOR + 32, &[2, 0]);
    for level in 1..=levels {
        let node = (4 + usize::from(level)) * SECTOR;
        let (kind, data) =
            if level == 1 { (0xFF, [2, 0, 0, 0]) } else { (0, [0, 0, 0, level - 1]) };
        put(node + 8, &[kind, level, 0, 1, 0, 0, 7, 0, 0, 0, 0, 2, 1, b'f']);
        put(node + 22, &data);
        put(node + SECTOR - 4, &[0, 124, 0, 14]);
    }
    image
}

/// A number of ECMA-119, 7.3.3.
fn both(number: u32) -> Vec<u8> {
    [number.to_le_bytes(), number.to_be_bytes()].concat()
}

/// A directory record of ECMA-119, 9.1. Its length divides a sector.
fn record(name: &[u8; 1], flags: u8, sector: u32, len: u64) -> Vec<u8> {
    let rest = [flags, 0, 0, 1, 0, 0, 1, 1, name[0]];
    [&[64, 0][..], &both(sector), &both(len as u32), &[0; 7], &rest, &[0; 30]].concat()
}

/// The start of an ISO 9660 image whose root folder has this length, and starts with `records`.
fn iso(records: &[u8], len: u64) -> Vec<u8> {
    let mut image = vec![0; 18 * CD_SECTOR];
    let mut root = record(b"\0", 2, 18, len);
    root[0] = 34;
    for (at, bytes) in [
        (0, &b"\x01CD001\x01"[..]),
        (128, &[0, 8, 8, 0]),
        (156, &root),
        (CD_SECTOR, b"\xFFCD001\x01"),
    ] {
        image[16 * CD_SECTOR + at..][..bytes.len()].copy_from_slice(bytes);
    }
    [&image, records].concat()
}
