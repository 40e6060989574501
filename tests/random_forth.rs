//! Seeded random Forth programs, for comparing two ways of running them. They need [`PRELUDE`],
//! end within a moment, and touch no memory but `mem`, `var` and `val`, or else fault.

/// `try ( xt -- )` runs a word on a set stack and memory, and prints all that it has done.
pub const PRELUDE: &str = "
    100 buffer: mem  variable var  0 value val  1 2 2constant pair  8 8 field >second drop
    : maker create , does> @ 1+ ;  5 maker made  defer hook  ' 1+ to hook
    : >mem 7f and mem + ;
    : fresh clear 100 0 do i 9d * mem i + c! loop var off span off 0 to val
        30 0 do i 9e3779b97f4a7c15 * i 7 and 9 * >>a loop ;
    : sum 0 mem 100 bounds do 1f * i @ + 8 +loop ;
    : try >r fresh r> catch ?dup if .\" throws \" .d else .s then sum . var ? val . clear cr ;
";

const PLAIN: &str =
    "dup dup over over swap swap rot -rot nip tuck drop 2dup 2drop 2swap 2over 3dup 3drop ?dup
    + + - * and or xor invert negate abs min max 1+ 1- 2+ 2- 2* 2/ u2/ lshift rshift >>a bounds s>d
    = <> < > <= >= u< u> u<= u>= 0= 0<> 0< 0> 0<= 0>= within between true false bl /n /w
    cells cell+ chars char+ ca+ wa+ la+ na+ la1+ /l* /w* noop depth / mod u/mod um* lbflip
    val pair >second made hook";
const PHRASES: &[&str] = &[
    ">mem @",
    ">mem !",
    ">mem c@",
    ">mem c!",
    ">mem w@",
    ">mem w!",
    ">mem l@",
    ">mem l!",
    ">mem <w@",
    ">mem <l@",
    ">mem +!",
    ">mem 2@",
    ">mem 2!",
    ">mem on",
    ">mem off",
    ">mem x@",
    "mem @",
    "mem 9 + w!",
    "var @",
    "var !",
    "var +!",
    "to val",
    "span !",
    "span @",
    "3f and lshift",
    "7f and >>a",
    "5 rshift",
    "40 lshift",
    "8 *",
    "dup .",
    "\" a\"\"b\"(00)\" nip",
    ".\" hi\"",
    "['] 1+ execute",
    "dup 5 = abort\" five\"",
    "dup 3 = if 0 @ then",
];
const DECLARATIONS: &[&str] =
    &["{ la lb lc }", "{ la lb ; lc }", "{: la | lb lc :}", "{ ; la lb lc }"];
const ON_LOCALS: &[&str] =
    &["la", "lb", "lc", "-> la", "to lb", "lc + -> lc", "la 5 -> la la", "{ lb }", "{ la ; lc }"];
const NUMBERS: &[&str] = &[
    "0",
    "1",
    "-1",
    "2",
    "7",
    "40",
    "-80",
    "7fffffff",
    "80000000",
    "-80000000",
    "ffffffff",
    "123456789abc",
    "8000000000000000",
];

pub struct Programs {
    seed: u64,
    /// How many words `w0`, `w1` and so on the present one may call.
    earlier: usize,
    /// The present word has the locals `la`, `lb` and `lc`.
    has_locals: bool,
}

impl Programs {
    pub fn new(seed: u64) -> Self {
        Self { seed, earlier: 0, has_locals: false }
    }

    fn below(&mut self, bound: usize) -> usize {
        self.seed = self.seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.seed >> 33) as usize % bound
    }

    fn one_of<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.below(choices.len())]
    }

    /// `loops` counts the counted loops whose indices can be reached.
    fn piece(&mut self, depth: usize, loops: usize) -> String {
        let inner = |this: &mut Self, loops| this.body(depth - 1, loops);
        match self.below(if depth == 0 { 32 } else { 42 }) {
            0..5 | 27..29 if self.has_locals && self.below(4) > 0 => self.one_of(ON_LOCALS).into(),
            0..15 => self.one_of(&PLAIN.split_whitespace().collect::<Vec<_>>()).into(),
            15..21 => self.one_of(NUMBERS).into(),
            21..27 => self.one_of(PHRASES).into(),
            27..29 if loops > 0 => {
                self.one_of(&["i", "i", "i +", "dup 1 and ?leave", "dup 0< if leave then"]).into()
            }
            29 if loops > 1 => "j".into(),
            30 if self.earlier > 0 => format!("w{}", self.below(self.earlier)),
            31 if self.earlier > 0 && self.has_locals => {
                // What lies on the stack after a `throw` is unspecified, so it is made anew.
                format!("['] w{} catch if fresh then", self.below(self.earlier))
            }
            27..32 => "dup".into(),
            32 => format!("if {} then", inner(self, loops)),
            33 => format!("2dup < if {} else {} then", inner(self, loops), inner(self, loops)),
            34 => format!("3 0 do {} loop", inner(self, loops + 1)),
            35 => format!("3 and 0 ?do {} loop", inner(self, loops + 1)),
            36 => {
                let [start, step] = [
                    ["7 0 do", "3"],
                    ["-4 2 do", "-3"],
                    ["5 1 do", "i 1 and 1+"],
                    ["80000001 7ffffffe do", "2"],
                ][self.below(4)];
                format!("{start} {} {step} +loop", inner(self, loops + 1))
            }
            37 => format!("3 >r begin {} r> 1- dup >r 0= until r> drop", inner(self, 0)),
            38 => format!("2 >r begin r@ while {} r> 1- >r repeat r> drop", inner(self, 0)),
            39 => format!(
                "3 and case 0 of {} endof 2 of {} endof endcase",
                inner(self, loops),
                inner(self, loops)
            ),
            40 => format!("2>r {} 2r@ xor 2r>", inner(self, 0)),
            _ => format!("dup 1 and if {} exit then", "unloop ".repeat(loops)),
        }
    }

    fn body(&mut self, depth: usize, loops: usize) -> String {
        (0..1 + self.below(8)).map(|_| self.piece(depth, loops)).collect::<Vec<_>>().join(" ")
    }

    /// The bodies of the words `w0` to `w3`, each of which may call those before it.
    pub fn words(&mut self) -> [String; 4] {
        [0, 1, 2, 3].map(|index| {
            self.earlier = index;
            self.has_locals = self.below(3) == 0;
            let declaration = if self.has_locals { self.one_of(DECLARATIONS) } else { "" };
            format!("{declaration} {}", self.body(index.min(2), 0))
        })
    }
}
