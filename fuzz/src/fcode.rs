//! The FCode evaluator, as it probes a card and then opens it.

use std::time::Duration;

use okvm_abi::{
    bench::{Bar, Bench, Seat, StandIn},
    check::Check,
    layout::PciFunction,
    link::{CardDialect, SbusCard},
};
use okvm_fcode::header::{Header, Start, Sum};

use crate::{
    input::Input,
    programs::{MODEL, SOURCES, assemble, assembled},
    simulator::Simulation,
};

const STARTS: [Start; 4] = [Start::Start1, Start::Version1, Start::Start0, Start::Start4];
/// Programs that between them use every token.
const TOKENS: &str = include_str!("../../tests/fcode_evaluator/tokens.txt");
const DISPLAY: &str = include_str!("../../tests/display/tokens.fth");
/// Drivers of the registers of [`MODEL`]: one that reaches them in every way, and loops that stall.
const DRIVERS: [&str; 5] = [
    "1 r rw! r rw@ r 3 + rb@ r 10 + rx@ r 14 + rl@ r 2 + l@ 4 r 10 + rx! ff r 3 + c! \
     r r 1 + 300 move r 8 + r 20 move r 20 ff fill r 20 r 40 + swap comp r cpeek \
     r 1000 \" map-out\" $call-parent",
    ": wait begin r 20 + rl@ 80 and until ; wait",
    ": wait begin r rw@ 7 = r 10 + l@ 8 and or until ; wait",
    "variable v : wait begin 1 ms v @ until ; wait",
    r#"" s"" /pci"" open-dev s"" /"" open-dev" evaluate constant root constant pci
    200000 1010 " config-l!" pci $call-method 2 1004 " config-w!" pci $call-method
    200000 0 1000 " map-in" root $call-method dup rl@ 1010 " config-l@" pci $call-method 2drop
    dup 10 ff fill 1000 " map-out" root $call-method"#,
];
/// The bits of the first byte that give the card its model and its trace.
const ON_BENCH: u8 = 0xc0;

/// The first byte chooses the header, the dialect and what is done with the card. The rest is the
/// program's body, whose header is made to fit. Whatever it does, the run must end.
pub fn run(data: &[u8]) {
    let mut input = Input(data);
    let (choice, body) = (input.byte(), input.0);
    let bit = |number: u8| choice >> number & 1 != 0;
    let header = Header {
        start: STARTS[usize::from(choice & 3)],
        format: Header::FORMAT,
        checksum: Sum::of(body).plain(),
        length: (Header::SIZE + body.len()) as u32,
    };
    let look = "show-devs /sbus\ndev /sbus/@0 .properties words ls\nsee open\ntest /sbus/@0\n";
    let mut simulation = Simulation::typing(look).with("fcode-timeout", "1");
    simulation = simulation.with("fcode-debug?", if bit(2) { "true" } else { "false" });
    let rom = simulation.offer(&[&header.to_bytes(), body].concat());
    let dialect = CardDialect { wide_cells: bit(3), little_endian: bit(4) };
    simulation.plan.sbus_cards.push(SbusCard { rom, dialect });
    // The second has no hardware, but the bench decodes it once its BAR is aimed at mapped RAM.
    let bars = vec![Bar { index: 0, size: 0x1000, is_ports: false, is_wide: true }];
    let seats = [
        Seat::Sbus { slot: 0, big_endian: !dialect.little_endian },
        Seat::Pci(PciFunction { device: 2, function: 0 }, bars),
    ];
    let cards = seats.map(|seat| {
        let model = bit(6).then(|| okvm_formats::model::parse("", MODEL, &seat).unwrap());
        StandIn { seat, model }
    });
    simulation.plan.bench = Bench { cards: cards.into(), traces: bit(7) };
    if !bit(5) {
        // A check has nobody to send a break: the time limit alone must end the card's code.
        simulation.plan.check = Some(Check { open: true, brief: false });
        (simulation.patience, simulation.breaks) = (Duration::from_secs(60), 0);
    }
    simulation.run();
}

/// A row's source as a program, if it has one. `t#` comes before a token's number, `b#` a byte's.
fn program_of(row: &str) -> Option<Vec<u8>> {
    let spell = |word: &str| match word.split_once('#') {
        Some(("t", number)) => format!("f[ {number} emit-fcode ]f "),
        Some(("b", number)) => format!("f[ {number} emit-byte ]f "),
        _ => format!("{word} "),
    };
    let source: String = row.split_once(" |")?.0.split(' ').map(spell).collect();
    Some(assemble(&format!("fcode-version3 hex {source}\nfcode-end")).ok()?.bytes)
}

/// Bare FCode, without its header.
pub fn seeds() -> Vec<Vec<u8>> {
    let body = |program: Vec<u8>| {
        let start = Header::parse(&program).ok()?.start;
        let choice = STARTS.iter().position(|&known| known == start)? as u8;
        Some([&[choice], &program[Header::SIZE..]].concat())
    };
    let whole = assembled(&SOURCES).chain(assembled(&[DISPLAY]));
    let drivers = DRIVERS.iter().flat_map(|driver| {
        let map = "my-address my-space 1000 \" map-in\" $call-parent constant r";
        let seed = body(program_of(&format!("{map} {driver} |")).unwrap()).unwrap();
        [0, ON_BENCH].map(|bits| [&[seed[0] | bits], &seed[1..]].concat())
    });
    let tables = whole.chain(TOKENS.lines().filter_map(program_of)).filter_map(body);
    tables.chain(drivers).collect()
}
