//! The display words, on small frame buffers in RAM.

use std::fs;

use crate::support::*;

pub const DIALECTS: [&str; 4] = [
    "fcode-32 fcode-big-endian",
    "fcode-32 fcode-little-endian",
    "fcode-64 fcode-big-endian",
    "fcode-64 fcode-little-endian",
];

/// Forth that defines `program` as these bytes.
pub fn as_table(bytes: &[u8]) -> String {
    bytes
        .iter()
        .fold("create program\n".into(), |source, byte| source + &format!("{byte:02x} c,\n"))
}

/// The pixels of `tokens.fth`'s screen with these rows of characters: capitals and `#` are the
/// negatives of small letters and a space. `paper` is the border's colour.
fn pixels(rows: &str, paper: u8, [back, fore]: [u8; 2]) -> [u8; 176] {
    let mut pixels = [paper; 176];
    for (line, row) in rows.split('|').enumerate() {
        for (column, character) in row.chars().enumerate() {
            let bits = "?bac".find(character.to_ascii_lowercase()).unwrap_or(0);
            let negative = character.is_uppercase() || character == '#';
            for (x, y) in (0..6).map(|index| (index % 2, index / 2)) {
                let set = y == 1 && bits >> (1 - x) & 1 != 0;
                let at = (1 + 3 * line + y) * 16 + 5 + 2 * column + x;
                pixels[at] = if set != negative { fore } else { back };
            }
        }
    }
    pixels
}

fn step(name: &str, pixels: [u8; 176]) -> String {
    format!("{name}: {}", pixels.map(|pixel| pixel.to_string()).join(" "))
}

fn plain(name: &str, rows: &str) -> String {
    step(name, pixels(rows, 0, [0, 255]))
}

/// What the glossary says of the routines, with the cursor on the middle character.
fn routines(logo_color: u8) -> Vec<String> {
    let mut logo = [0; 176];
    [4 * 16 + 5, 4 * 16 + 6, 5 * 16 + 6].into_iter().for_each(|at| logo[at] = logo_color);
    vec![
        "window: 16 11 3 3 5 1".into(),
        plain("draw-character", "abc|bca|cab"),
        plain("insert-characters", "abc|b c|cab"),
        plain("delete-characters", "abc|ba |cab"),
        plain("delete-characters", "abc|b  |cab"),
        plain("insert-lines", "abc|   |bca"),
        plain("delete-lines", "abc|cab|   "),
        plain("insert-lines", "abc|   |   "),
        plain("toggle-cursor", "abc|bCa|cab"),
        plain("blink-screen", "abc|bca|cab"),
        step("invert-screen", pixels("ABC|BCA|CAB", 255, [0, 255])),
        plain("inverse?", "abc|bAa|cab"),
        plain("inverse?", "abc|cab|   "),
        plain("inverse-screen?", "abc|###|ba "),
        step("erase-screen", [255; 176]),
        step("draw-logo", logo),
    ]
}

#[test]
fn each_display_token_draws_as_the_standard_says_in_every_dialect() {
    let files = Files::new().with("tokens.fth", include_str!("tokens.fth"));
    succeed(tool("toke", "fcode-utils").current_dir(files.path()).arg("tokens.fth"));
    let program = fs::read(files.join("tokens.fc")).unwrap();
    let mut script = as_table(&program) + "decimal\n";
    // All four are open at once, and each is written to before any is looked at.
    for (index, dialect) in DIALECTS.iter().enumerate() {
        let text = ["a", "ab", "abca", "abcabcabcb"][index];
        script += &format!(
            "{dialect}  dev / new-device  program 1 byte-load
             \" tiny{index}\" device-name finish-device device-end
             \" /tiny{index}\" open-dev constant d{index}
             \" {text}\" \" write\" d{index} $call-method drop\n"
        );
    }
    let mut expected = Vec::new();
    for index in 0..4 {
        for method in
            ["written", "fonts", "busy", "close", "open", "eight-bits", "one-bit", "colors"]
        {
            script += &format!("\" {method}\" d{index} $call-method clear\n");
        }
        script += &format!("cr \" selftest\" d{index} $call-method .\n");
        let all_installed = "-1 ".repeat(11).trim_end().to_owned();
        expected.extend([
            plain("write", ["a#", "ab#", "abc|a#", "abc|abc|b#"][index]),
            format!("cursor: {}", ["0 1", "0 2", "1 1", "2 1"][index]),
            "set-font: 2 3 1 4 0".into(),
            "default-font: 224 32 2 16 8 0".into(),
            "frame-buffer-busy?: 0 -1".into(),
            "is-remove:".into(),
        ]);
        expected.extend(routines(1));
        expected.push(format!("fb8-install: {all_installed}"));
        expected.extend(routines(255));
        expected.extend([
            plain("fb1-slide-up", "abc|cab|cab"),
            format!("fb1-install: {all_installed}"),
            "colors: 0 15".into(),
            step("colors", pixels("abc|bCa|cab", 9, [9, 4])),
            "77".into(),
        ]);
    }
    let files = files.with("script.fth", script);
    let printed = run().option("--script", files.join("script.fth")).output().exits(0).stdout;
    let printed: Vec<_> = printed.trim().lines().map(str::trim_end).collect();
    printed.iter().zip(&expected).for_each(|(printed, expected)| assert_eq!(printed, expected));
    assert_eq!(printed.len(), expected.len());
}

/// A display of 12 by 5 characters, each of which shows its code as eight pixels. Its frame
/// buffer lies between two guards. `show` prints the cursor's place and the text.
const CODES: &str = r#"decimal
create guarded 3000 allot  guarded 3000 170 fill  guarded 1000 + constant pixels
create codes 256 allot  :noname 256 0 do i codes i + c! loop ; execute
: install  pixels to frame-buffer-adr  codes 8 2 1 0 256 set-font  96 10 12 5 fb8-install ;
dev / new-device " codes" device-name ' install is-install finish-device device-end
" /codes" open-dev constant codes-display
: put  " write" codes-display $call-method drop ;
: code@  0 swap 8 bounds do 2* i c@ 1 and + loop ;
: .code  code@ bl max dup 127 > if ." <" (.) type ." >" else emit then ;
: show  line# . column# .  5 0 do ." |" 12 0 do pixels j 192 * + i 8 * + .code loop loop cr ;
codes-display to my-self
"#;

fn as_forth_string(bytes: &[u8]) -> String {
    format!("\" \"({})\"", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
}

/// What the display of [`CODES`] shows after each text, from a reset.
fn shown(texts: &[&[u8]]) -> Vec<String> {
    let case = |text: &&[u8]| {
        format!("{} put show\n", as_forth_string(&[b"\x1b[p\x1bc\x1b[?25l", *text].concat()))
    };
    let files =
        Files::new().with("a.fth", CODES.to_owned() + &String::from_iter(texts.iter().map(case)));
    let printed = run().option("--script", files.join("a.fth")).output().exits(0).stdout;
    printed.lines().map(String::from).collect()
}

/// Seeded numbers below a limit.
fn dice(mut state: u64) -> impl FnMut(usize) -> usize {
    move |limit| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) as usize % limit
    }
}

#[test]
fn random_sequences_leave_what_they_leave_on_a_vt100() {
    let mut roll = dice(1275);
    let mut piece = || {
        let count = ["", "0", "1", "2", "3", "7", "99"][roll(7)];
        let letter =
            |letters: &str, index: usize| letters.as_bytes()[index % letters.len()] as char;
        match roll(10) {
            0..=3 => {
                let text: String = (0..roll(30)).map(|_| letter("abcdefgXYZ", roll(10))).collect();
                // Terminals differ on where the cursor is after the last column.
                format!("{text}{}", ["\r\n", "\r", "\x1b[3;5H"][roll(3)])
            }
            4 => letter("\x08\t\n\r", roll(4)).into(),
            5 => format!("\x1b[{count};{}H", roll(15)),
            6 => format!("\x1b[{}{}", ["", "0", "1", "2"][roll(4)], letter("JKKK", roll(4))),
            7 => {
                ["\x1bM", "\x1b7\x1b[H\x1b8", "\x1b]0;title\x07", "\x1b[?7h\x1b(B"][roll(4)].into()
            }
            _ => format!("\x1b[{count}{}", letter("ABCDEFGdLM@PXST", roll(15))),
        }
    };
    let texts: Vec<String> = (0..300).map(|_| (0..12).map(|_| piece()).collect()).collect();
    let shown = shown(&texts.iter().map(String::as_bytes).collect::<Vec<_>>());
    assert_eq!(shown.len(), texts.len());
    for (text, shown) in texts.iter().zip(shown) {
        let mut terminal = vt100::Parser::new(5.try_into().unwrap(), 12.try_into().unwrap(), 0);
        terminal.process(text.as_bytes());
        let (line, column) = terminal.screen().cursor_position();
        let rows: String = terminal.screen().rows(0, 12).map(|row| format!("|{row:12}")).collect();
        assert_eq!(shown, format!("{line} {column} {rows}"), "after {text:?}");
    }
}

#[test]
fn what_annex_b_has_beyond_a_vt100_behaves_as_it_says() {
    let cases: [(&[u8], &str); 13] = [
        (b"a\n\n\x0bb\x0b\x0bc", "0 3 |a c|b"),
        (b"a\nb\x0cc", "0 1 |c"),
        (b"\x1b[2;3fa", "1 3 ||a"),
        (b"\x1b[7ma\x1b[mb\x1b[7;27mc", "0 3 |<158>bc"),
        (b"a\x1b[q\x1b[qb\x1b[0mc\x1b[p\x1b[pd", "0 4 |abcd"),
        (b"\x1b[qa\x1b[7mb\x1b[p", "0 2 |a<157>"),
        (b"123456789012\tx", "1 1 |123456789012|x"),
        (b"a\x1b[>1;2zb\x1b[1 qc\x1bPx\x1b\\d\x1b[5\x18e", "0 5 |abcde"),
        (b"\x1b[1;2;3;4;5;6;7;8;9;1;2;3;4;5;6;7;8;9;99999999999Ha", "0 2 |a"),
        (b"\xe9a\xc3\xa9\xe9", "0 4 |<233>a<233><233>"),
        ("┌─↑€".as_bytes(), "0 4 |+-^?"),
        ("12345678901é│".as_bytes(), "1 1 |12345678901<233>||"),
        (b"\x1b]never ended\na", "1 1 ||a"),
    ];
    let squeezed = |text: &str| text.replace(' ', "").trim_end_matches('|').to_owned();
    let shown = shown(&cases.map(|case| case.0));
    assert_eq!(shown.len(), cases.len());
    for ((text, expected), shown) in cases.into_iter().zip(shown) {
        assert_eq!(squeezed(&shown), squeezed(expected), "after {}", text.escape_ascii());
    }
}

#[test]
fn the_bell_rings_the_input_device_or_else_blinks_and_a_reset_reaches_the_driver() {
    let source = r#"
        :noname ." blink " ; to blink-screen  :noname ." reset " ; to reset-screen
        " "(07)" put  " "(1b)[s" put  " restore" my-self $call-method  0 to my-self
        dev / new-device " keys" device-name : open true ; : read 2drop -2 ; finish-device
        device-end  " /keys" input  " "(07)" put"#;
    assert_eq!(forth(&format!("{CODES}{source}")), "\x07reset reset blink ");
}

#[test]
fn no_value_that_a_driver_sets_takes_drawing_off_the_screen_or_harms_the_firmware() {
    const NUMBERS: &str = "0 1 2 5 9 13 100 -1 -9 32767 2147483647 -2147483648 9223372036854775807";
    const VALUES: &str =
        "line# column# #lines #columns window-top window-left char-height char-width fontbytes";
    const ROUTINES: &str = "draw-character toggle-cursor insert-characters delete-characters \
        insert-lines delete-lines erase-screen invert-screen draw-logo";
    let mut roll = dice(64);
    let mut pick = |words: &'static str| {
        let words: Vec<_> = words.split(' ').collect();
        words[roll(words.len())]
    };
    let mut script = CODES.to_owned();
    for _ in 0..1500 {
        let [a, b, c, d, e] = [(); 5].map(|()| pick(NUMBERS));
        let (value, family, routine) = (pick(VALUES), pick("fb1 fb8"), pick(ROUTINES));
        script += &format!("{a} to {value}  {b} codes {c} {d} ' {family}-{routine} catch clear\n");
        let text = format!("ab\n\x1b[{e}{}", pick("A B C H J K L M @ P X m"));
        script += &format!(
            "{} ' put catch clear {}\n",
            as_forth_string(text.as_bytes()),
            pick("install noop noop noop")
        );
    }
    script += ": changed  0 -rot bounds do i c@ 170 <> - loop . ;
        guarded 1000 changed  pixels 960 + 1040 changed  -1 to screen-width fb8-erase-screen";
    let files = Files::new().with("a.fth", script);
    let output = run().option("--script", files.join("a.fth")).output();
    assert_eq!(output.exits(1).logs("a screen of -1 by 10").stdout, "0 0 ");
}

#[test]
fn the_default_font_has_a_glyph_with_a_blank_top_for_each_printable_character() {
    let source = ":noname 100 20 do i >font 20 bounds do i w@ . 2 +loop cr loop ; execute";
    let printed = forth(source);
    assert_eq!(printed.lines().count(), 224);
    for (character, glyph) in (' '..='ÿ').zip(printed.lines()) {
        assert!(glyph.starts_with("0 ") && glyph.ends_with(" 0 "), "{character}: {glyph}");
        let is_blank = glyph.split_whitespace().all(|line| line == "0");
        assert_eq!(is_blank, character.is_control() || character.is_whitespace(), "{character}");
    }
}
