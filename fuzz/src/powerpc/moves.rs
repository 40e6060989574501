//! Assembles a client from a fuzzer's bytes, a move at a time.

use okvm_abi::observe::{Kind, Signature};

use super::files::BASE;
use crate::input::Input;

pub(super) const SERVICES: &str = "claim release read write getprop setprop finddevice open close \
    interpret call-method milliseconds quiesce set-callback set-symbol-lookup chain enter exit";
/// Each with its package.
pub(super) const METHODS: [(&str, &str); 10] = [
    ("/mmu", "claim"),
    ("/mmu", "release"),
    ("/mmu", "map"),
    ("/mmu", "unmap"),
    ("/mmu", "translate"),
    ("/memory", "claim"),
    ("/memory", "release"),
    ("/", "ibm,client-architecture-support"),
    ("/rtas", "instantiate-rtas"),
    ("keyboard", "get-key-map"),
];
pub(super) const TEXTS: &str = "/chosen|/mmu|ttya|address|translations|linux,stdout-path|bootargs|\
    100 alloc-mem|here|pad|100 free-mem|callback a b|sync|sym a .adr|.registers ctrace|\
    release-load-area|0 to %msr|100000 +bp|60000000 swap l!";
/// Addresses and sizes, then values for the MSR and for BATs.
pub(super) const NUMBERS: [u32; 20] = [
    0,
    0x1000,
    0x4000,
    BASE,
    0x20_0000,
    0x40_0000,
    0xfb_fff0,
    0xff_fffe,
    0x100_0100,
    0x1000_0000,
    0x8000_0000,
    0xffff_f000,
    u32::MAX,
    0x3030,
    0x3010,
    0x7030,
    0x1ffe,
    0x1000_1fff,
    0x12,
    0x20_0001,
];
/// Where the client's buffers are. It has not claimed them.
const BUFFER: u32 = 0x28_0000;

const MR: u32 = 0x7c00_0378;
const MTSPR: u32 = 0x7c00_03a6;
const CTR: u32 = 9;
const BCTRL: u32 = 0x4e80_0421;
const LWZ: u32 = 0x8000_0000;
const STW: u32 = 0x9000_0000;
/// Keeps the client interface handler.
const HANDLER: u32 = 31;
/// Counts a loop's turns.
const TURNS: u32 = 30;

/// What takes its value or its address from r4: `lwz`, `stw`, `lmw`, `stmw`, `lfd`, `stb`, `dcbz`,
/// `icbi`, `mtmsr`, `mtsrin`, `mtsr 0`, `mr r1`, and a frame's `stwux`.
const USES: [u32; 13] = [
    0x80c4_0000,
    0x90c4_0000,
    0xbb04_0000,
    0xbf04_0000,
    0xc824_0000,
    0x98c4_0000,
    0x7c00_27ec,
    0x7c00_27ac,
    0x7c80_0124,
    0x7cc0_21e4,
    0x7c80_01a4,
    0x7c81_2378,
    0x7c21_216e,
];
/// SDR1, the first BATs, the decrementer, SRR0, SRR1 and LR.
const SPRS: [u32; 9] = [25, 528, 529, 536, 537, 22, 26, 27, 8];

#[derive(Clone, Copy)]
enum Value {
    Number(u32),
    /// The big-endian cell at an address.
    Cell(u32),
}

/// A program: its data, at [`BASE`], and its code, which follows and can run anywhere.
pub(super) struct Program {
    pub(super) data: Vec<u8>,
    pub(super) code: Vec<u32>,
    /// Where the results of its calls are.
    results: Vec<u32>,
    is_little_endian: bool,
}

impl Program {
    pub(super) fn assemble(input: &mut Input, is_little_endian: bool) -> Self {
        let code = vec![MR | 5 << 21 | HANDLER << 16 | 5 << 11];
        let mut this = Self { data: vec![0; 12], code, results: Vec::new(), is_little_endian };
        while !input.is_empty() && this.code.len() < 1000 {
            this.make_move(input, true);
        }
        this.call("exit", &[], 0);
        // For callbacks and `chain`, the second word is `blr` and the third branches to the start.
        for (at, word) in [(4, 0x4e80_0020), (8, 0x4800_0000 | (this.data.len() as u32 - 8))] {
            let word: u32 = if is_little_endian { u32::swap_bytes(word) } else { word };
            this.data[at..][..4].copy_from_slice(&word.to_be_bytes());
        }
        this
    }

    fn put(&mut self, bytes: &[u8]) -> u32 {
        let address = BASE + self.data.len() as u32;
        self.data.extend(bytes);
        self.data.resize((self.data.len() + 1).next_multiple_of(4), 0);
        address
    }

    fn text(&mut self, text: &str) -> Value {
        Value::Number(self.put(text.as_bytes()))
    }

    /// Uses r12 besides, for a cell.
    fn set(&mut self, register: u32, value: Value) {
        let (rt, both) = (register << 21, register << 21 | register << 16);
        match value {
            Value::Number(it) => {
                self.code.extend([0x3c00_0000 | rt | it >> 16, 0x6000_0000 | both | it & 0xffff]);
            }
            Value::Cell(address) => {
                self.set(12, Value::Number(address));
                let lwbrx = 0x7c00_042c | 12 << 11;
                self.code.push(rt | if self.is_little_endian { lwbrx } else { LWZ | 12 << 16 });
            }
        }
    }

    fn move_to_spr(&mut self, number: u32, register: u32) {
        self.code.push(MTSPR | register << 21 | (number & 31) << 16 | number >> 5 << 11);
    }

    fn jump(&mut self, register: u32) {
        self.move_to_spr(CTR, register);
        self.code.push(BCTRL);
    }

    /// Lays out cells and room for more, and gives their address.
    fn array(&mut self, cells: &[Value], room: usize) -> u32 {
        let first = |it: &Value| if let Value::Number(number) = it { *number } else { 0 };
        let cells_and_room = cells.iter().map(first).chain(vec![0; room]);
        let array = self.put(&cells_and_room.flat_map(u32::to_be_bytes).collect::<Vec<_>>());
        for (to, cell) in (array..).step_by(4).zip(cells) {
            if let Value::Cell(from) = *cell {
                self.set(11, Value::Number(to));
                self.set(12, Value::Number(from));
                self.code.extend([LWZ | 12 << 16, STW | 11 << 16]);
            }
        }
        array
    }

    /// Gives the last result.
    fn call(&mut self, service: &str, arguments: &[Value], returns: u32) -> Value {
        let [count, room] = [arguments.len() as u32, returns].map(Value::Number);
        let cells = [&[self.text(service), count, room], arguments].concat();
        let array = self.array(&cells, returns as usize);
        self.set(3, Value::Number(array));
        self.jump(HANDLER);
        let last = array + 4 * (cells.len() as u32 + returns - 1);
        self.results.extend((returns > 0).then_some(last));
        Value::Cell(last)
    }

    /// Two bytes or more: a kind of value, and which. Kind 0 is one that suits `wanted`.
    fn value(&mut self, input: &mut Input, wanted: Kind) -> Value {
        let kind = match (input.byte() % 8, wanted) {
            (0, Kind::Text) => 1,
            (0, Kind::Phandle | Kind::Ihandle) => 2,
            (0, Kind::Source | Kind::Target) => 3,
            (kind, _) => kind,
        };
        Value::Number(match kind {
            0 => NUMBERS[usize::from(input.byte()) % NUMBERS.len()],
            1 => return self.text(TEXTS.split('|').cycle().nth(input.byte().into()).unwrap()),
            2 => {
                let result = self.results.iter().rev().nth(input.byte().into());
                return result.map_or(Value::Number(0), |&it| Value::Cell(it));
            }
            3 => BUFFER + 0x100 * u32::from(input.byte()),
            4 => input.number(4) as u32,
            5 => self.put(input.counted()),
            6 => BASE + 4 * u32::from(input.byte()),
            _ => input.byte().into(),
        })
    }

    fn number(&mut self, input: &mut Input) -> Value {
        self.value(input, Kind::Number)
    }

    fn numbers(&mut self, input: &mut Input) -> Vec<Value> {
        (0..input.byte() % 12).map(|_| self.number(input)).collect()
    }

    fn service(&mut self, input: &mut Input) {
        let service = SERVICES.split(' ').cycle().nth(input.byte().into()).unwrap();
        let Signature { args, result, open_ended, .. } = Signature::of(service).unwrap();
        let mut values: Vec<_> = args.iter().map(|it| self.value(input, it.1)).collect();
        if open_ended {
            values.extend(self.numbers(input));
        }
        self.call(service, &values, u32::from(result.is_some()) + u32::from(open_ended));
    }

    fn method(&mut self, input: &mut Input) {
        let (path, method) = METHODS[usize::from(input.byte()) % METHODS.len()];
        let (arguments, path) = (self.numbers(input), self.text(path));
        let head = [self.text(method), self.call("open", &[path], 1)];
        self.call("call-method", &[&head, &arguments[..]].concat(), 2);
    }

    /// Sets r3 to r7, and calls where r8 says.
    fn enter(&mut self, input: &mut Input) {
        for register in 3..=8 {
            let value = self.number(input);
            self.set(register, value);
        }
        if input.byte() & 1 != 0 {
            self.code.push(MR | HANDLER << 21 | 5 << 16 | HANDLER << 11);
        }
        self.jump(8);
    }

    /// Repeats the next move.
    fn repeat(&mut self, input: &mut Input) {
        self.set(TURNS, Value::Number(input.byte().into()));
        let start = self.code.len();
        self.make_move(input, false);
        // `addic. r30,r30,-1`, and `bgt`.
        self.code.push(0x3400_ffff | TURNS << 21 | TURNS << 16);
        self.code
            .push(0x4181_0000 | (4 * (self.code.len() - start) as u32).wrapping_neg() & 0xfffc);
    }

    fn make_move(&mut self, input: &mut Input, may_repeat: bool) {
        match input.byte() % 8 {
            0 => self.service(input),
            1 => self.method(input),
            2 => {
                let (word, value) =
                    (USES[usize::from(input.byte()) % USES.len()], self.number(input));
                self.set(4, value);
                self.code.push(word);
            }
            3 => {
                let (spr, value) =
                    (SPRS[usize::from(input.byte()) % SPRS.len()], self.number(input));
                self.set(4, value);
                self.move_to_spr(spr, 4);
            }
            4 => self.enter(input),
            5 => {
                let cells = self.numbers(input);
                let buffer = self.array(&cells, 8);
                self.set(3, Value::Number(0xf000));
                self.set(4, Value::Number(buffer));
                // `sc 1`, as the code of RTAS has it.
                self.code.push(0x4400_0022);
            }
            6 if may_repeat => self.repeat(input),
            _ => self.code.push((input.number(4) as u32).swap_bytes()),
        }
    }
}
