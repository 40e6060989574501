//! `--display` and `--screenshot`, and the FCode driver on our card and on QEMU's.

pub mod screen;
mod words;

use std::fs;

use nix::sys::signal::Signal;

use crate::support::*;
use screen::{LEFT, Rgb, Screen, TOP};

/// From the table of the 16-colour text extension.
const BLACK: Rgb = [0, 0, 0];
const BLUE: Rgb = [0, 0, 0xAA];
const RED: Rgb = [0xAA, 0, 0];
const WHITE: Rgb = [0xAA, 0xAA, 0xAA];
const LIGHT_GREEN: Rgb = [0x55, 0xFF, 0x55];
const YELLOW: Rgb = [0xFF, 0xFF, 0x55];

const CALL: &str = ": screen! stdout @ $call-method ;";

fn with_picture(command: Okvm, files: &Files) -> Okvm {
    command.args(["--display"]).option("--screenshot", files.join("screen.png"))
}

/// Takes the file away, so that the next run must write its own.
fn picture(files: &Files) -> Screen {
    let screen = Screen::open(&files.join("screen.png"));
    fs::remove_file(files.join("screen.png")).unwrap();
    screen
}

#[test]
fn the_console_is_on_the_screen_and_standard_output_is_as_without_it() {
    let typed = concat!(
        r#"" "(1b)[31mR1 "(1b)[1;33;44mY2 "(1b)[0;1;42mG3 "(1b)[0;7mN4"(1b)[m" type"#,
        "\n1 2 wrong\x17+ .\n"
    );
    let command = |accel| run_under(accel).option("--setenv", "auto-boot?=false").stdin(typed);
    let without = command(Accel::best()).output().exits(0).stdout;
    under_each_accel(|accel| {
        let files = Files::new();
        assert_eq!(with_picture(command(accel), &files).output().exits(0).stdout, without);
        let screen = picture(&files);
        assert_eq!(screen.size, (800, 600));
        for (line, text) in (1..).zip(without.lines().take(2)) {
            assert_eq!(screen.line(line).chars().skip(10).collect::<String>(), text);
        }
        assert_eq!(screen.pixel(LEFT + 32, TOP), WHITE, "the logo's frame");
        assert_eq!(screen.lines()[6..10], ["R1 Y2 G3 N4", "ok 1 2 + .", "3", "ok"]);
        let colors = [0, 3, 6, 9].map(|column| screen.cell(6, column)).map(|(_, a, b)| (a, b));
        assert_eq!(colors, [(RED, BLACK), (YELLOW, BLUE), (WHITE, LIGHT_GREEN), (BLACK, WHITE)]);
    });
}

#[test]
fn text_scrolls_and_the_graphics_methods_draw() {
    let source = format!(
        r#"{CALL} decimal  :noname 100 0 do i . cr loop ; execute
        1 2 3 200 " color!" screen!  " "(0a141e 28323c)" drop 201 2 " set-colors" screen!
        200 10 20 3 2 " fill-rectangle" screen!
        " "(c9ca04c8)" drop 798 598 2 2 " draw-rectangle" screen!
        pad 797 599 3 1 " read-rectangle" screen!  pad c@ . pad 1+ c@ . pad 2+ c@ .
        pad 200 2 " get-colors" screen!  pad 5 + c@ .  202 " color@" screen! . . .
        " dimensions" screen! . .  1 799 0 2 1 " fill-rectangle" screen!"#
    );
    under_each_accel(|accel| {
        let files = Files::new();
        let output = with_picture(run_under(accel), &files).eval(&source).output().exits(1);
        output.prints("0 4 200 30 60 50 40 600 800").prints("not within the screen");
        let screen = picture(&files);
        let numbers: Vec<_> = (78..100).map(|number| number.to_string()).collect();
        assert!(screen.lines().windows(22).any(|lines| lines == numbers), "{:?}", screen.lines());
        let pixels = [(12, 21), (13, 21), (12, 22), (798, 598), (799, 598), (798, 599), (799, 0)];
        let colors = [[1, 2, 3], BLACK, BLACK, [10, 20, 30], [40, 50, 60], RED, BLACK];
        assert_eq!(pixels.map(|(x, y)| screen.pixel(x, y)), colors);
    });
}

#[test]
fn the_picture_is_saved_however_the_run_ends() {
    under_each_accel(|accel| {
        let files = Files::new();
        let endless =
            with_picture(run_under(accel), &files).eval(".\" shown\" cr begin 9 ms again");
        endless.clone().option("--expect", "shown").output().exits(0);
        assert_eq!(picture(&files).line(0), "shown");
        endless.on_pipes().expect("shown").signal(Signal::SIGTERM).finish().exits(128 + 15);
        assert_eq!(picture(&files).line(0), "shown");
    });
    // On a loaded host the time may be up before the machine is on, which leaves no picture.
    let files = Files::new();
    let endless = with_picture(run(), &files).eval(".\" shown\" cr begin 9 ms again");
    let shown_within = |seconds: &&str| {
        endless.clone().option("--timeout", seconds).output().exits(124).stdout.contains("shown")
    };
    ["1", "4", "16", "60"].iter().find(|seconds| shown_within(seconds)).unwrap();
    assert_eq!(picture(&files).line(0), "shown");
}

#[test]
fn a_chosen_output_device_gets_the_console_alone() {
    let files = Files::new().with("vm.toml", "display = true\nscreenshot = 'screen.png'\n");
    let print_on = |device: &str| {
        let command = run().option("--config", files.join("vm.toml")).eval(".\" text\"");
        command.option("--setenv", format!("output-device={device}")).output().exits(0).stdout
    };
    assert_eq!(print_on("screen"), "");
    assert_eq!(picture(&files).line(0), "text");
    assert_eq!(print_on("ttya"), "text");
    assert_eq!(picture(&files).size, (640, 480), "nobody has opened the display");
}

#[test]
fn a_screenshot_that_cannot_be_saved_is_refused_before_the_run() {
    let files = Files::new().with("disk.img", "data").with("folder.png/file", "");
    let save_as = |name| run().in_folder(files.path()).eval("1 .").option("--screenshot", name);
    save_as("a.png").output().exits(2).logs("--screenshot a.png").logs("add --display");
    for (name, cause) in [
        ("disk.img", "must end in .png"),
        ("folder.png", "a directory"),
        ("no/a.png", "its directory"),
    ] {
        assert_eq!(save_as(name).args(["--display"]).output().exits(2).logs(cause).stdout, "");
    }
    assert_eq!(fs::read_dir(files.path()).unwrap().count(), 2);
}

#[test]
fn a_client_may_set_a_mode_of_direct_colors() {
    let modes = [("10", "07e0 pixels 82 + w!"), ("20", "ff00 pixels 104 + l!")];
    for (depth, green_at_1_1) in modes {
        let source = format!(
            r#"" screen" open-dev to my-self  frame-buffer-adr constant pixels
            0 0 my-space 2000018 + 1000 " map-in" $call-parent 500 + constant mode
            : mode! 2* mode + rw! ;  0 4 mode!  40 1 mode!  48 2 mode!  {depth} 3 mode!  41 4 mode!
            {green_at_1_1}"#
        );
        under_each_accel(|accel| {
            let files = Files::new();
            with_picture(run_under(accel), &files).eval(&source).output().exits(0);
            let screen = picture(&files);
            assert_eq!((screen.size, screen.pixel(0, 1)), ((64, 72), BLACK));
            assert!(matches!(screen.pixel(1, 1), [0, 0xFC..=0xFF, 0]), "{:?}", screen.pixel(1, 1));
        });
    }
}

#[test]
fn the_driver_works_on_qemus_other_cards_in_every_dialect() {
    let files = Files::new().with("a.fth", include_str!("../../drivers/fcode/bochs-display.fth"));
    okvm(["fcode", "tokenize", "a.fth", "-o", "a.rom"]).in_folder(files.path()).output().exits(0);
    // The bar of an H is in the seventh scan line, and the top line of the logo is four pixels in.
    let source = r#"0 value card  : card! card $call-method ;
        : row  pad -rot 8 1 " read-rectangle" card!  pad 8 bounds do i c@ 0<> 1 and 0 .r loop space ;
        : try  ( path len -- )  2dup " selftest" execute-device-method . .  open-dev to card
           " H" " write" card! drop  50 72 row  1 " "(0f)" drop 8 1 " draw-logo" card!  50 7c row
           9 2 3 2 1 " fill-rectangle" card!  " "(0001)" drop 6 3 2 1 " draw-rectangle" card!  0 3 row
           card close-dev cr ;
        " /pci/@8" try  " /pci/@9" try"#;
    let rom = fs::read(files.join("a.rom")).unwrap();
    let mut script = format!("{}{source}", words::as_table(&rom[rom[2].into()..]));
    for (index, dialect) in words::DIALECTS.iter().enumerate() {
        for slot in [8, 9] {
            script += &format!(
                r#" {dialect}  0 0 " {slot}" " /pci" begin-package  program 1 byte-load
                " card{index}" device-name end-package  " /pci/card{index}@{slot}" try"#
            );
        }
    }
    let files = files.with("script.fth", script);
    let command = run_under(Accel::Qemu).in_folder(files.path()).option("--script", "script.fth");
    let command = command
        .args(["--qemu-device", "VGA,addr=8,romfile=a.rom"])
        .args(["--qemu-device", "bochs-display,addr=9,romfile=a.rom"]);
    assert_eq!(command.output().exits(0).stdout, "-1 0 11111110 00001111 00110001 \n".repeat(10));
}

#[test]
fn grubs_menu_is_on_the_screen_in_its_colors() {
    const MENU: &str = "set timeout=600
        set menu_color_normal=cyan/blue
        set menu_color_highlight=white/red
        menuentry First { halt }
        menuentry Second { halt }";
    let files = Files::new().with_grub("ieee1275/host", &["fat"], MENU);
    let shots = Files::new();
    let command = with_picture(run_under(Accel::Qemu), &shots).option("--dir", files.path());
    let command = command.client(files.join("boot/grub/i386-ieee1275/core.elf"));
    command.option("--expect", "automatically in").output().exits(0);
    let screen = picture(&shots);
    assert_eq!(screen.line(3), format!(" +{}+", "-".repeat(76)));
    assert_eq!(screen.colors_of("GNU GRUB").1, BLACK);
    // GRUB loads colours of its own.
    assert_eq!(screen.colors_of("*First"), ([0xFE; 3], [0xA8, 0, 0]));
    assert_eq!(screen.colors_of("Second"), ([0, 0xA8, 0xA8], [0, 0, 0xA8]));
}

#[test]
fn a_line_that_wraps_is_edited_alike_on_the_screen_and_on_a_wider_terminal() {
    let files = Files::new();
    let command = with_picture(run(), &files).option("--setenv", "auto-boot?=false");
    let mut session = command.on_terminal();
    session.resize(120, 24).expect("ok ");
    let words = "1 drop ".repeat(12);
    session.send(format!("{words}+ .\x01 30 12 \r")).expect("42 ").expect("ok ");
    let line = format!("ok  30 12 {words}+ .");
    let expected = [line[..80].trim_end(), &line[80..], "42"];
    let rows: Vec<_> = session.screen().rows(0, 120).map(|row| row.trim_end().to_owned()).collect();
    assert!(rows.windows(3).any(|rows| rows == expected), "{rows:#?}");
    session.send("power-off\r").finish().exits(0);
    assert_eq!(picture(&files).lines()[5..8], expected);
}

#[test]
fn the_selftest_fails_on_a_card_that_is_only_memory() {
    let files = Files::new().with("a.fth", include_str!("../../drivers/fcode/bochs-display.fth"));
    okvm(["fcode", "tokenize", "a.fth", "-o", "a.rom"]).in_folder(files.path()).output().exits(0);
    let output = run().option("--card", files.join("a.rom")).eval("test screen").output();
    output.exits(1).prints("The mode registers do not answer").logs("failed with code 1");
}
