//! Lays out an HFS+ volume after Technical Note 1150, with what no tool of Debian's main archive
//! writes: overflowing extents, hard links, and the like. The fuzzer starts from it too.

pub const BLOCK: usize = 4096;
pub const BLOCKS: usize = 128;
pub const HEADER: usize = 1024;
pub const CATALOG: usize = 4 * BLOCK;
/// The file `pieces` has every second block from here on, last first.
const DATA: usize = 32;
const PIECES: usize = 30;
/// The size of that file.
pub const SIZE: usize = PIECES * BLOCK - 7;

pub fn set(bytes: &mut [u8], at: usize, value: usize) {
    bytes[at..at + 4].copy_from_slice(&(value as u32).to_be_bytes());
}

fn short(value: usize) -> [u8; 2] {
    (value as u16).to_be_bytes()
}

fn long(value: usize) -> [u8; 4] {
    (value as u32).to_be_bytes()
}

fn extents(runs: &[(usize, usize)]) -> Vec<u8> {
    let run = |index| runs.get(index).copied().unwrap_or_default();
    (0..8).map(run).flat_map(|(first, count)| [long(first), long(count)]).flatten().collect()
}

fn fork(size: usize, runs: &[(usize, usize)]) -> Vec<u8> {
    [&[0; 4][..], &long(size), &[0; 4], &long(size.div_ceil(BLOCK)), &extents(runs)].concat()
}

fn name(text: &str) -> Vec<u8> {
    let units = text.encode_utf16();
    short(units.clone().count()).into_iter().chain(units.flat_map(u16::to_be_bytes)).collect()
}

/// A key and its data.
type Record = (Vec<u8>, Vec<u8>);

fn entry(folder: usize, text: &str, data: Vec<u8>) -> Record {
    ([&short(4 + name(text).len())[..], &long(folder), &name(text)].concat(), data)
}

fn thread(id: usize, parent: usize, text: &str) -> Record {
    entry(id, "", [&[0, 3, 0, 0][..], &long(parent), &name(text)].concat())
}

fn folder(id: usize) -> Vec<u8> {
    [&[0, 1, 0, 0, 0, 0, 0, 0][..], &long(id), &[0; 76]].concat()
}

fn file(id: usize, fork: &[u8], fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut data = [&[0, 2, 0, 0, 0, 0, 0, 0][..], &long(id), &[0; 76], fork, &[0; 80]].concat();
    fields.iter().for_each(|&(at, bytes)| data[at..at + bytes.len()].copy_from_slice(bytes));
    data
}

fn node(kind: u8, height: u8, next: usize, records: &[Record]) -> Vec<u8> {
    let mut node = [&long(next)[..], &[0, 0, 0, 0, kind, height], &short(records.len())].concat();
    node.extend([0; 2]);
    let mut offsets = vec![node.len()];
    for (key, data) in records {
        node.extend(key.iter().chain(data));
        offsets.push(node.len());
    }
    node.resize(BLOCK - 2 * offsets.len(), 0);
    node.extend(offsets.into_iter().rev().flat_map(short));
    node
}

/// A header node, an index node, and leaves from node 2 on.
fn tree(records: &[Record], in_a_leaf: usize) -> Vec<u8> {
    let leaves: Vec<_> = records.chunks(in_a_leaf).zip(2..).collect();
    let last = leaves.len() + 1;
    let counts = [1, records.len(), 2, last].map(long).concat();
    let mut header = [&short(2)[..], &counts, &short(BLOCK), &short(516), &long(last + 1)].concat();
    header.resize(106, 0);
    // Keys are compared as they are, and have lengths of 16 bits that vary.
    (header[37], header[41]) = (0xbc, 6);
    let index: Vec<_> = leaves.iter().map(|(it, at)| (it[0].0.clone(), long(*at).into())).collect();
    let mut tree = [node(1, 0, 0, &[(header, vec![])]), node(0, 2, 0, &index)].concat();
    for (records, at) in leaves {
        tree.extend(node(0xff, 1, if at == last { 0 } else { at + 1 }, records));
    }
    tree
}

/// An HFSX volume whose file `pieces` has `contents`. The file `sub/inner` has the first 100 bytes.
pub fn volume_with(contents: &[u8]) -> Vec<u8> {
    let runs: Vec<_> = (0..PIECES).rev().map(|index| (DATA + 2 * index, 1)).collect();
    let (small, empty) = (fork(100, &runs[..1]), fork(0, &[]));
    let (files, folders) = ("\0\0\0\0HFS+ Private Data", ".HFS+ Private Directory Data\r");
    let to_folder: [(_, &[u8]); 3] = [(3, &[0x20]), (44, &long(19)), (48, b"fdrpMACS")];
    let catalog = [
        entry(1, "volume", folder(2)),
        thread(2, 1, "volume"),
        entry(2, files, folder(16)),
        entry(2, folders, folder(17)),
        entry(2, "Case", file(20, &empty, &[])),
        entry(2, "case", file(21, &small, &[])),
        entry(2, "compressed", file(22, &empty, &[(41, &[0x20])])),
        entry(2, "hard", file(23, &empty, &[(44, &long(77)), (48, b"hlnkhfs+")])),
        entry(2, "pieces", file(24, &fork(SIZE, &runs), &[(42, &short(0o100644))])),
        entry(2, "sub", file(25, &empty, &to_folder)),
        thread(16, 2, files),
        entry(16, "iNode7", file(26, &empty, &[])),
        entry(16, "iNode77", file(27, &small, &[])),
        thread(17, 2, folders),
        entry(17, "dir_19", folder(19)),
        thread(19, 17, "dir_19"),
        entry(19, "inner", file(28, &small, &[(48, b"tbxi")])),
    ];
    let key = |fork, block| [&[0, 10, fork, 0][..], &long(24), &long(block)].concat();
    let mut overflow: Vec<_> =
        (8..PIECES).step_by(8).map(|block| (key(0, block), extents(&runs[block..]))).collect();
    // The resource fork's.
    overflow.push((key(0xff, 8), extents(&[(1, 1)])));
    let mut image = vec![0; BLOCKS * BLOCK];
    let mut put = |at: usize, bytes: &[u8]| image[at..at + bytes.len()].copy_from_slice(bytes);
    put(HEADER, b"HX\0\x05\0\0\x01\0");
    put(HEADER + 40, &[BLOCK, BLOCKS].map(long).concat());
    put(HEADER + 80, &long(19));
    for (at, start, tree) in
        [(192, 20 * BLOCK, tree(&overflow, 2)), (272, CATALOG, tree(&catalog, 3))]
    {
        put(HEADER + at, &fork(tree.len(), &[(start / BLOCK, tree.len() / BLOCK)]));
        put(start, &tree);
    }
    contents.chunks(BLOCK).zip(runs).for_each(|(piece, (block, _))| put(block * BLOCK, piece));
    image
}

/// Gives `volume` a journal that holds no transactions. Its header is block 2.
pub fn journaled(mut volume: Vec<u8>) -> Vec<u8> {
    set(&mut volume, HEADER + 4, 1 << 13);
    set(&mut volume, HEADER + 12, 1);
    set(&mut volume, BLOCK, 1);
    set(&mut volume, BLOCK + 40, 2 * BLOCK);
    [12, 20].into_iter().for_each(|at| set(&mut volume, 2 * BLOCK + at, 512));
    volume
}

/// `volume` inside an HFS volume, of which there is only the master directory block.
pub fn wrapped(volume: &[u8]) -> Vec<u8> {
    let mut wrapper = vec![0; 5 * 512 + 3 * BLOCK];
    wrapper[HEADER..][..2].copy_from_slice(b"BD");
    set(&mut wrapper, HEADER + 20, BLOCK);
    wrapper[HEADER + 29] = 5;
    wrapper[HEADER + 124..][..6].copy_from_slice(&[*b"H+", short(3), short(BLOCKS)].concat());
    [&wrapper, volume].concat()
}
