//! What `load` and `boot` take besides ELF, and the order in which `boot` tries devices.

use std::fs;

use crate::support::{FileSystem, Files, Label, Okvm, assemble, run};

/// `1 1 + .` as FCode.
const FCODE: [u8; 13] = [0xF1, 0x08, 0x02, 0x07, 0, 0, 0, 13, 0xA6, 0xA6, 0x1E, 0x9D, 0x00];

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn in_folder(files: &Files) -> Okvm {
    run().in_folder(files.path()).option("--dir", ".")
}

#[test]
fn forth_source_and_fcode_run_at_go_however_the_text_was_saved() {
    let files = Files::new()
        .with("plain", "\\ A comment\n3 .\n")
        .with("windows", "\u{feff}\\ A comment\r\n4 .\r\n")
        .with("wide", utf16("\r\n\\ A comment\r5 ."))
        .with("named.FTH", "6 .")
        .with("nested", "\\ It loads another over itself.\nboot host:,\\plain\n7 .")
        .with("code", FCODE);
    let loads = ["code", "plain", "windows", "wide", "named.FTH", "nested"]
        .map(|name| format!("load host:,\\{name}\n.( -) go state-valid @ 0<> throw\n"));
    let output = in_folder(&files).eval(&loads.concat()).output().exits(0);
    assert_eq!(output.stdout, "-2 -3 -4 -5 -6 -3 7 ");
}

#[test]
fn a_script_that_fails_or_is_no_script_is_named() {
    let files = Files::new()
        .with("fails.fth", "\\ A comment\n\nnonsense\n")
        .with("prose", "Dear reader,\n")
        .with("short", &FCODE[..10])
        .with("empty.txt", "<chrp-boot></chrp-boot>")
        .with("open.txt", "<chrp-boot><boot-script>1 .");
    let client = |name| run().in_folder(files.path()).client(name).output();
    client("fails.fth").exits(1).prints("fails.fth:3: nonsense");
    client("prose").exits(2).logs("prose").logs("starts with a \\ comment");
    client("short").exits(2).logs("short").logs("13");
    client("empty.txt").exits(2).logs("has no <boot-script>");
    client("open.txt").exits(2).logs("no end tag");
}

#[test]
fn the_exit_status_follows_what_failed_and_not_what_the_message_says() {
    let files = Files::new().with("prose", "Dear reader,\n");
    let scripted = |forth| run().in_folder(files.path()).client("prose").eval(forth).output();
    scripted(": try \" boot\" ['] evaluate catch throw ; try").exits(2);
    scripted(": lie true abort\" cannot load prose: it\" ; lie").exits(1);
}

#[test]
fn boot_finds_a_bootinfo_file_and_runs_its_script_with_the_entities_filled_in() {
    let info = "<CHRP-BOOT>\r<DESCRIPTION>Not & Forth</DESCRIPTION>\r<BOOT-SCRIPT>\r\
        \\ A comment ends at a carriage return.\r\
        .( &full-path; = &device; &partition; &directory; &FILENAME; &amp;&#65;&#x42; & &own;) cr\r\
        1 2 &lt; . 1 2 &gt; . cr\r\
        boot &device;:&partition;,&directory;next.elf\r\
        </BOOT-SCRIPT>\r</CHRP-BOOT>\r\x04\0\0";
    let next = fs::read(assemble(r#"forth ".( the next stage)"; ret"#)).unwrap();
    let expected = "/pci/disk@2:1,\\ppc\\bootinfo.txt = /pci/disk@2 1 \\ppc\\ bootinfo.txt \
                    &AB & &own;\n-1 0 \nthe next stage";
    for saved in [info.as_bytes().to_vec(), utf16(&info.replace('\r', "\r\n"))] {
        let files = Files::new().with("ppc/bootinfo.txt", saved).with("ppc/next.elf", &next);
        let disk = files.disk(Label::Mbr, FileSystem::Fat16);
        let command = run().disk(&disk).option("--boot", "disk").option("--expect", "next stage");
        command.output().exits(0).prints(expected);
    }
}

#[test]
fn boot_tries_each_of_boot_device_in_order_and_tells_why_each_failed() {
    let files = Files::new().with("junk", [0; 9]).with("a.fth", ".( a)").with("b.fth", ".( b)");
    let failing = r"/absent host:,\missing host:,\junk";
    let boot = |devices: &str| {
        in_folder(&files).option("--setenv", format!("boot-device={devices}")).eval("boot").output()
    };
    assert_eq!(boot(&format!(r"{failing} host:,\b.fth host:,\a.fth")).exits(0).stdout, "b");
    let output = boot(failing).exits(1);
    for device in failing.split(' ') {
        assert!(output.stderr.contains(&format!("cannot load {device}: ")), "{output:?}");
    }
}

/// A bzImage after the kernel's Documentation/x86/boot.rst, which needs 16 MiB to 17 MiB.
fn small_kernel(changes: &[(usize, &[u8])]) -> Vec<u8> {
    let mut image = [&[0; 1024][..], b"sixteen bytes..."].concat();
    let header: [(usize, &[u8]); 9] = [
        (0x1F1, &[1]),
        (0x1F4, &[1]),
        (0x1FE, b"\x55\xAA\xEB\x6AHdrS\x0F\x02"),
        (0x211, &[1]),
        (0x22C, &[0xFF, 0xFF, 0xFF, 0x7F]),
        (0x234, &[1]),
        (0x238, &[0x40]),
        (0x258, &[0, 0, 0, 1]),
        (0x260, &[0, 0, 0x10]),
    ];
    for (offset, bytes) in header.iter().chain(changes) {
        image[*offset..][..bytes.len()].copy_from_slice(bytes);
    }
    image
}

/// Shows the code at the entry point, the command line and the initrd.
const SHOW: &str = ": show 90214 l@ 7 type .\" |\" 90228 l@ dup 40 0 do dup i + c@ 0= if \
                    drop i leave then loop type .\" |\" 90218 l@ 9021c l@ type cr ;";

#[test]
fn a_kernels_initrd_can_come_from_beside_it_from_any_device_or_from_the_host() {
    let files = Files::new()
        .with("boot/linux", small_kernel(&[]))
        .with("boot/rd", "near")
        .with("rd", "root!")
        .with("given", "host");
    let loads = [
        (r"host:,\boot\linux", "initrd=rd", "near"),
        (r"host:,\boot\linux", r"initrd=\rd initrd=rd -- initrd=no", "root!\0\0\0near"),
        (r"net:,boot\linux", "initrd=rd", "near"),
        ("net", "initrd=/rd", "root!"),
        ("net", "initrd=rd", "near"),
        ("", r"initrd=net:,rd", "root!"),
        ("", "ro quiet", "host"),
    ];
    let mut command = in_folder(&files).client("boot/linux").option("--initrd", "given");
    command = command.option("--net", "tftp=.,file=boot/linux").eval(SHOW);
    for (device, arguments, _) in loads {
        command = command.eval(&format!("load {device} {arguments}\nshow"));
    }
    let expected = loads.map(|(_, arguments, initrd)| format!("sixteen|{arguments}|{initrd}\n"));
    assert_eq!(command.output().exits(0).stdout, expected.concat());
}

#[test]
fn a_kernels_memory_map_has_the_firmwares_ram_but_not_the_tables() {
    let files = Files::new().with("linux", small_kernel(&[]));
    let map = "load\n901e8 c@ 0 do i 14 * 902d0 + dup @ . dup 8 + @ . 10 + l@ . cr loop";
    let command = run().client(files.join("linux")).option("--memory", "3G").eval(map);
    assert_eq!(
        command.output().exits(0).stdout,
        "1000 9f000 1 \na0000 60000 2 \n100000 7ff00000 1 \n100000000 40000000 1 \n"
    );
}

#[test]
fn a_kernel_that_cannot_start_is_refused_with_the_cause() {
    let (good, long) = (small_kernel(&[]), "x".repeat(65));
    for (kernel, arguments, cause) in [
        (good[..1024].to_vec(), "ro", "truncated"),
        (small_kernel(&[(0x206, &[7])]), "ro", "protocol 2.07"),
        (small_kernel(&[(0x263, &[0x40])]), "ro", "--memory 1200M"),
        (small_kernel(&[(0x258, &[0xFF; 8])]), "ro", "no machine has that much"),
        (small_kernel(&[(0x25B, &[0])]), "ro", "cannot be placed"),
        (small_kernel(&[(0x22F, &[0])]), r"initrd=host:,\linux", "initrd ends above"),
        (good.clone(), &long, "at most 64 bytes"),
        (good.clone(), r"initrd=host:,\absent", r"initrd host:,\absent"),
        (good.clone(), "initrd=rd", "--initrd"),
    ] {
        let files = Files::new().with("linux", kernel);
        in_folder(&files).client("linux").option("--boot", arguments).output().exits(2).logs(cause);
    }
}
