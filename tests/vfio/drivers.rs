//! The FCode drivers of drivers/fcode, read from the cards' own ROMs.

use super::*;
use crate::display::screen::Screen;

const DIALECTS: [&str; 4] =
    ["order=big,cells=32", "order=little,cells=32", "order=big,cells=64", "order=little,cells=64"];

#[test]
fn grub_is_loaded_from_an_nvme_card_and_reads_its_files_from_it() {
    let output = RIG.run(&format!("{RUN} --vfio {NVME} --boot vfio --fail-on 'rescue>'")).exits(0);
    output.prints("root is ieee1275/").prints(GREETING).prints("Hello World");
}

#[test]
fn in_every_dialect_the_disk_reads_and_writes_and_the_network_loads_a_file() {
    // The MiB after the partition is free, and ends the disk.
    let forth = r#"
        test vfio  test vfio1
        " vfio:1,\greeting" open-dev constant file  3.0000 alloc-mem constant data
        data 100 " read" file $call-method  data swap type cr  file close-dev
        " vfio:0" open-dev value disk  : disk:  disk $call-method ;
        : at ( pos -- )  0 " seek" disk: . ;
        " size" disk: . .  " block-size" disk: .  420.0001 at
        3.0000 0 do  i fb mod MARK + data i + c!  loop
        410.0003 at  data 3.0000 " write" disk: .
        410.0003 at  load-base 3.0000 " read" disk: .  data load-base 3.0000 comp .
        41f.fc00 at  data 1000 " read" disk: .  disk close-dev cr
        " vfio:1" open-dev to disk  3ff.fff0 at  data 20 " read" disk: .  disk close-dev cr
        " vfio1:,greeting" open-dev constant net
        load-base " load" net $call-method .d  load-base 16 type cr
        dev vfio1 .properties"#;
    for (mark, dialect) in DIALECTS.into_iter().enumerate() {
        let cards = format!("--vfio {NVME},{dialect} --vfio {E1000},{dialect}");
        let output = eval(&cards, &forth.replace("MARK", &mark.to_string())).exits(0);
        let disk = "0 4200000 200 -1 0 30000 0 30000 0 0 400 \n0 10 \n";
        output
            .prints(&format!("{GREETING}\n{disk}60000 {GREETING}.\n"))
            .prints("52:54:00:12:75:01");
        let written: Vec<_> = (0..0x3_0000).map(|at| (at % 0xFB + mark) as u8).collect();
        assert!(
            fs::read(RIG.file("grub.img")).unwrap()[0x410_0003..].starts_with(&written),
            "{dialect}"
        );
    }
}

#[test]
fn the_display_card_shows_the_banner() {
    // The machine stays on between the two scripts, while QEMU photographs the card's output.
    let forth = r#"" vfio" output banner " ttya" output .( shown) cr begin 100 ms again"#;
    let start = format!(
        "{RUN} --vfio {DISPLAY} --eval {} >shown 2>&1 & echo $! >display.pid
         until grep -qs shown shown; do kill -0 $! || {{ cat shown; false; }}; sleep 0.1; done",
        quote(forth)
    );
    RIG.run(&start).exits(0);
    let commands = "screendump screen.ppm display\nscreendump taken display\n";
    fs::write(RIG.file("monitor.in"), commands).unwrap();
    RIG.run("until [ -e taken ]; do sleep 0.1; done; kill $(cat display.pid)").exits(0);

    let ppm = fs::read(RIG.file("screen.ppm")).unwrap();
    let pixels = ppm.strip_prefix(b"P6\n800 600\n255\n").expect("the mode is 800 by 600");
    let mut png = png::Encoder::new(File::create(RIG.file("screen.png")).unwrap(), 800, 600);
    png.set_color(png::ColorType::Rgb);
    png.write_header().unwrap().write_image_data(pixels).unwrap();
    let lines = Screen::open(&RIG.file("screen.png")).lines();
    assert!(lines.iter().any(|line| line.contains("IEEE 1275 Open Firmware")), "{lines:#?}");
}

#[test]
fn fcode_check_runs_a_real_cards_open_and_selftest_and_finds_no_fault_in_the_examples() {
    for card in [NVME, E1000] {
        let output = RIG.run(&format!("okvm fcode check --vfio {card}")).exits(0);
        output.prints("open and close").prints("selftest").prints("0 errors, 0 warnings");
    }
    RIG.run(&format!("okvm fcode check --vfio {EDU}")).exits(2).logs("rom=FILE");
}
