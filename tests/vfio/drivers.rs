//! The FCode drivers of drivers/fcode, read from the cards' own ROMs.

use super::*;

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
            fs::read(part("grub.img")).unwrap()[0x410_0003..].starts_with(&written),
            "{dialect}"
        );
    }
}
