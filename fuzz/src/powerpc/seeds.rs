//! Clients that between them use every move, and reach each kind of hand-over.

use super::{
    files::Format,
    moves::{METHODS, NUMBERS, Program, SERVICES, TEXTS},
};
use crate::input::Input;

fn number(value: u32) -> Vec<u8> {
    match NUMBERS.iter().position(|&it| it == value) {
        Some(index) => vec![0, index as u8],
        None => [&[4], &value.to_le_bytes()[..]].concat(),
    }
}

fn text(text: &str) -> Vec<u8> {
    vec![1, TEXTS.split('|').position(|it| it == text).unwrap() as u8]
}

fn blob(bytes: &[u8]) -> Vec<u8> {
    [&[5, bytes.len() as u8], bytes].concat()
}

fn numbers(values: &[u32]) -> Vec<u8> {
    [vec![values.len() as u8], values.iter().copied().flat_map(number).collect()].concat()
}

fn service(name: &str, arguments: &[Vec<u8>]) -> Vec<u8> {
    let index = SERVICES.split(' ').position(|it| it == name).unwrap();
    [vec![0, index as u8], arguments.concat()].concat()
}

fn interpret(command: &str) -> Vec<u8> {
    service("interpret", &[text(command), numbers(&[])])
}

/// The arguments are counted, and the top of the stack comes first.
fn method(path: &str, name: &str, arguments: Vec<u8>) -> Vec<u8> {
    [vec![1, METHODS.iter().position(|&it| it == (path, name)).unwrap() as u8], arguments].concat()
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// A flattened tree whose `/chosen` has a command line and an initrd.
fn tree() -> Vec<u8> {
    let strings = b"bootargs\0linux,initrd-start\0linux,initrd-end\0";
    let mut nodes = vec![1, 0, 4, 1, 0x6368_6f73, 0x656e_0000, 3, 2, 0, 0x6100_0000];
    nodes.extend([3, 4, 9, 0x30_0000, 3, 8, 28, 0, 0x30_1000, 2, 2, 9]);
    let strings_at = 16 + 4 * nodes.len() as u32;
    let head = [0xd00d_feed, strings_at + strings.len() as u32, 16, strings_at];
    [words(&head), words(&nodes), strings.into()].concat()
}

fn scripts() -> Vec<Vec<u8>> {
    let (last, buffer) = (vec![2, 0], vec![3, 0]);
    let access = |kind: u8, value: &[u8]| [&[2, kind], value].concat();
    let spr = |index: u8, value| [vec![3, index], number(value)].concat();
    let word = |word: u32| [&[7], &word.to_be_bytes()[..]].concat();
    let repeat = |turns: u8, body: Vec<u8>| [vec![6, turns], body].concat();
    let rtas = |cells: &[u32]| [vec![5], numbers(cells)].concat();
    let enter = |r3: Vec<u8>, rest: [u32; 5], passes_handler: u8| {
        [vec![4], r3, rest.map(number).concat(), vec![passes_handler]].concat()
    };
    let claim = |at| service("claim", &[number(at), number(0x4000), number(0)]);
    let quiesce = || service("quiesce", &[]);
    let mut vector = words(&[0xffff_0000, 0x004e_0000, !0, 0x0f00_0005, !1, 0x0f00_0001]);
    vector.extend([4, 0, 0, 30].into_iter().chain([0; 31]).chain([0, 0, 0, 0, 1, 0, 0xff]));
    let scripts: [&[Vec<u8>]; 17] = [
        &[
            claim(0x20_0000),
            repeat(50, access(1, &number(0x20_0000))),
            access(7, &number(0x20_0000)),
            service("release", &[number(0x20_0000), number(0x1000)]),
            access(0, &number(0x20_0000)),
            access(12, &number(0xfffb_fff0)),
        ],
        &[
            method("/mmu", "claim", numbers(&[0x1000, 0x4000])),
            method("/memory", "claim", numbers(&[0, 0x4000, 0x40_0000])),
            method("/mmu", "map", numbers(&[!0, 0x4000, 0x1000_0000, 0x40_0000])),
            access(3, &number(0x1000_0ff8)),
            method("/mmu", "translate", numbers(&[0x1000_0000])),
            method("/mmu", "release", numbers(&[0x1000, 0x200_0000])),
            method("/mmu", "unmap", numbers(&[0x1000, 0x1000_0000])),
            access(0, &number(0x1000_0000)),
        ],
        &[spr(4, 0x12), spr(3, 0x1000_1fff), access(1, &number(0x1020_0000)), spr(0, 0x20_0001)],
        &[access(8, &number(0x3010)), access(9, &number(0x1000_0000)), access(0, &number(1 << 28))],
        &[interpret("100 alloc-mem"), access(1, &last), access(3, &last), access(0, &last)],
        &[service("set-callback", &[vec![6, 1]]), interpret("callback a b"), service("enter", &[])],
        &[
            service("finddevice", &[text("/chosen")]),
            service(
                "setprop",
                &[last.clone(), text("linux,stdout-path"), text("ttya"), vec![7, 5]],
            ),
            service("getprop", &[vec![2, 1], text("address"), buffer.clone(), vec![7, 4]]),
            service("open", &[text("ttya")]),
            repeat(9, service("read", &[last.clone(), buffer.clone(), vec![7, 200]])),
            repeat(9, service("milliseconds", &[])),
        ],
        &[method("/", "ibm,client-architecture-support", [vec![1], blob(&vector)].concat())],
        &[
            method("/rtas", "instantiate-rtas", numbers(&[0x20_0000])),
            rtas(&[1, 0, 8]),
            rtas(&[2, 7, 1, 2000, 1, 2, 3, 4, 5, 0]),
            rtas(&[3, 1, 1, 65]),
            enter(blob(&words(&[5, 2, 1, 0, 0, 0])), [0, 0, 0, 0, 0x20_0000], 0),
        ],
        &[claim(0x20_0000), quiesce(), enter(blob(&tree()), [0x20_0000, 0, 0, 0, 0x20_0000], 0)],
        &[quiesce(), enter(blob(&tree()), [0, 0, 0x4550_4150, 0, 0x20_0000], 0)],
        &[claim(0x20_0000), enter(number(0), [0, 0, 0, 0xfb5d_104d, 0x20_0000], 1)],
        &[service("chain", &[number(0), number(0), vec![6, 2], buffer, vec![7, 8]])],
        &[quiesce(), word(0x4800_0000)],
        &[repeat(60, access(1, &[6, 0])), repeat(60, access(7, &[6, 0])), word(0x4800_0000)],
        &[
            service("finddevice", &[text("/mmu")]),
            service(
                "setprop",
                &[last.clone(), text("address"), blob(&[1, 0xc3, 0, 0]), vec![7, 4]],
            ),
            service("getprop", &[vec![2, 1], text("address"), vec![3, 0], vec![7, 4]]),
            access(0, &number(0x1c3_0000)),
            access(2, &number(0x1c3_0000)),
        ],
        &[word(0x9421_fff0), word(0x4800_0009), word(0x7fe0_0008), word(0x4d82_0020), word(0)],
    ];
    scripts.iter().map(|moves| moves.concat()).collect()
}

/// Each script on each platform, in a format that it runs, and each format as a file.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (number, script) in (0u8..).zip(scripts()) {
        for (platform, format) in
            [(0, number % 10), (1, [1, 5, 6, 7, 8, 9][usize::from(number % 6)])]
        {
            let checks = [0x06, 0x0e, 0x10, 0x22][usize::from((number + platform) % 4)];
            let head = [platform | checks, number << 3 & 0x38, format, number, number + 4, 0, 0];
            seeds.push([&head, &script[..]].concat());
        }
    }
    for (number, format) in (0u8..).zip(Format::ALL) {
        let program = Program::assemble(&mut Input(&[]), format.is_little_endian());
        let head = [u8::from(number > 4) | 0x46, 0, 0xff, 1, 2, 3, 0];
        seeds.push([&head, &format.wrap(&program.data, &program.code)[..]].concat());
    }
    // A client that is stepped at a conditional return, and a PC's Linux.
    seeds.push(
        [&[0, 0, 0, 4, 2, 6, 0][..], &service("enter", &[]), &[7, 0x4d, 0x82, 0, 0x20]].concat(),
    );
    seeds.push([&[0, 0, 0xff, 0, 0, 0, 0][..], &[0; 0x202], b"HdrS"].concat());
    seeds
}
