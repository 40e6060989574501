//! Scripts, sources, configurations and scenarios work however they were saved, and whatever they
//! are called.

use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt, path::PathBuf};

use crate::support::{Accel, Files, Okvm, assemble, okvm, run, run_under, under_each_accel};

type Save = fn(&str) -> Vec<u8>;

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

/// Each takes a text whose first line is a comment, and whose indents are four spaces.
const WAYS: [(&str, Save); 10] = [
    ("plain", |text| text.into()),
    ("mark, CRLF", |text| format!("\u{FEFF}{}", text.replace('\n', "\r\n")).into()),
    ("CR", |text| text.replace('\n', "\r").into()),
    ("tabs, no last line end", |text| text.trim_end().replace("    ", "\t").into()),
    ("a long line", |text| text.replacen("    ", &" ".repeat(3000), 1).into()),
    ("Latin-1", |text| text.chars().map(|c| c as u8).collect()),
    ("UTF-16LE", |text| utf16(text, u16::to_le_bytes)),
    ("UTF-16BE", |text| utf16(text, u16::to_be_bytes)),
    ("UTF-16LE, mark, CRLF", |text| {
        utf16(&format!("\u{FEFF}{}", text.replace('\n', "\r\n")), u16::to_le_bytes)
    }),
    ("UTF-16BE, mark", |text| utf16(&format!("\u{FEFF}{text}"), u16::to_be_bytes)),
];

const SCRIPT: &str = "\\ a caf\u{E9}\n: product \\ of two\n    1234    5678 * ;\nproduct .\n";

#[test]
fn a_configuration_and_its_script_work_however_they_were_saved() {
    let config =
        "# caf\u{E9}\nscript = [\n    'a.fth',\n]\nmemory    = '48 mb'\neval = '.( \u{E9})'\n";
    for (way, save) in WAYS {
        let files = Files::new().with("vm.toml", save(config)).with("a.fth", save(SCRIPT));
        let output = run().option("--config", files.join("vm.toml")).output().exits(0);
        assert_eq!(output.stdout, "6260060 \u{E9}", "{way}");
        assert_eq!(output.stderr.contains("read as Latin-1"), way == "Latin-1", "{way}");
    }
}

#[test]
fn forth_as_a_client_and_on_standard_input_works_however_it_was_saved() {
    for (way, save) in WAYS {
        let files = Files::new().with("client", save(SCRIPT));
        let command = run().client(files.join("client")).stdin(save(&SCRIPT.replace("pro", "de")));
        let output = command.output().exits(0);
        assert_eq!(output.stdout.matches("6260060").count(), 2, "{way}: {output:?}");
        assert!(!output.stdout.contains("undefined"), "{way}: {output:?}");
    }
}

#[test]
fn a_scenario_works_however_it_was_saved() {
    let scenario = "# caf\u{E9}\n[[step]]\nforth = '''\n1234    5678\n    * . .( \u{E9})'''\n\
                    expect = '6260060 \u{E9}'\n";
    let save =
        |files: Files, (way, save): (_, Save)| files.with(&format!("{way}.toml"), save(scenario));
    let files = WAYS.into_iter().fold(Files::new(), save);
    nix::unistd::mkfifo(&files.join("no file.toml"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let test = okvm(["test", ".", "--accel", &format!("{:?}", Accel::best())]);
    test.in_folder(files.path()).output().exits(0).prints("10 passed");
}

#[test]
fn fcode_source_and_what_it_loads_give_the_same_bytes_however_they_were_saved() {
    let source = "\\ caf\u{E9}\nfcode-version2\n    fload a.fth\n\" \u{E9}\" device-name end0\n";
    let programs = WAYS.map(|(_, save)| {
        let files = Files::new().with("card.fth", save(source)).with("a.fth", save(SCRIPT));
        okvm(["fcode", "tokenize"]).args([files.join("card.fth")]).output().exits(0);
        fs::read(files.join("card.fc")).unwrap()
    });
    for ((way, _), program) in WAYS.iter().zip(&programs) {
        assert_eq!(program, &programs[0], "{way}");
    }
}

#[test]
fn a_line_may_be_as_long_as_its_file() {
    let line = format!("\\ sum\n0 {}.d", "1+ ".repeat(30_000));
    let config = format!("script = 'a.fth'\neval = '''{line}'''");
    let files = Files::new().with("a.fth", line).with("vm.toml", config);
    let output = run().option("--config", files.join("vm.toml")).output().exits(0);
    assert_eq!(output.stdout, "30000 30000 ");
    run().client(files.join("a.fth")).output().exits(0).prints("30000");
}

/// A folder whose name, like each of its files', has a space, a comma and a byte that is not UTF-8.
struct Odd(Files);

impl Odd {
    fn new() -> Self {
        let this = Self(Files::new());
        fs::create_dir(this.path("").parent().unwrap()).unwrap();
        this
    }

    fn path(&self, end: &str) -> PathBuf {
        let odd = OsStr::from_bytes(b"my caf\xE9, v2");
        let mut path = self.0.path().join(odd).join(odd);
        path.as_mut_os_string().push(end);
        path
    }

    fn with(self, end: &str, contents: impl AsRef<[u8]>) -> Self {
        fs::write(self.path(end), contents).unwrap();
        self
    }

    /// Adds words to a command. In each, `@` stands for the start of a file's name.
    fn add(&self, command: Okvm, words: &str) -> Okvm {
        command.args(words.split_whitespace().map(|word| match word.split_once('@') {
            Some((key, end)) => [key.as_ref(), self.path(end).as_os_str()].join(OsStr::new("")),
            None => word.into(),
        }))
    }
}

#[test]
fn every_option_takes_a_name_with_spaces_commas_and_any_bytes() {
    let odd = Odd::new()
        .with(".fth", "fcode-version2 fload name.fth end0")
        .with(".toml", "display = true\nscreenshot = 'shot.png'")
        .with(".scenario", "machine.script = 'dir.fth'")
        .with(".elf", fs::read(assemble("forth \".( the client) power-off\"")).unwrap())
        .with(".script", WAYS[8].1("dir host:\\\nload net:,served\nload-base 5 type"))
        .with(".img", [0; 4096])
        .with(".iso", [0; 4096]);
    let beside = |name: &str| odd.path("").with_file_name(name);
    fs::write(beside("name.fth"), "\" odd-card\" device-name").unwrap();
    fs::write(beside("dir.fth"), "1 .").unwrap();
    fs::create_dir(odd.path("")).unwrap();
    fs::write(odd.path("").join("served"), "\\ yes").unwrap();
    let succeeds = |words| odd.add(Okvm::default(), words).output().exits(0);

    succeeds("fcode tokenize @.fth -I @ -o @.fc");
    succeeds("fcode detokenize @.fc -o @.source");
    succeeds("fcode check @.fc,cells=64").prints("odd-card");
    under_each_accel(|accel| {
        let words =
            "--config @.toml --disk @.img,ro --cdrom @.iso --tape @.iso --dir @ --net tftp=@
            --card @.fc,order=big --client @.elf --initrd @.iso --nvram @.nv --trace-client @.trace
            --script @.script --eval show-devs --eval boot";
        let output = odd.add(run_under(accel), words).output().exits(0);
        output.prints("served").prints("\\ yes").prints("odd-card").prints("the client");
        fs::remove_file(beside("shot.png")).unwrap();
    });
    succeeds("trace @.trace").prints("interpret");
    assert_eq!(succeeds("nvram @.nv list").stderr, "");
    succeeds("dump-tree -o @.dtb");
    succeeds("test @.scenario --junit @.xml --logs @.logs");
    succeeds("serve --runtime-dir @.run --state-dir @.state --eval power-off");
    for end in [".source", ".dtb", ".xml", ".logs", ".state/nvram"] {
        assert!(odd.path(end).exists(), "{end}");
    }
    // No card is needed to find that the ROM is no PCI ROM.
    odd.add(okvm(["run"]), "--vfio 3:0.0,rom=@.fc").output().exits(2).logs("55 aa");
}

/// Every key of the first release. Such a file must be read for ever, so add to this and change
/// nothing.
#[test]
fn a_scenario_with_every_key_is_read() {
    let scenario = r#"
        name = "every key"
        timeout = "2m"
        fail-on = ["panic"]
        deny = ["all"]
        allow = []
        snapshot = false
        machine = { display = true }
        matrix.small = { memory = "64M" }
        fault = [
            { fail-read = 1, device = "disk", onward = true },
            { shorten-read = 2 },
            { refuse-claim = 3 },
            { hide-service = "claim" },
            { hide-property = "model" },
            { fragment-available = 4 },
        ]
        [[step]]
        expect = "a"
        expect-pattern = 'b+'
        expect-screen = "c"
        expect-screen-pattern = 'd.{0,40}e'
        expect-end = "power-off"
        send = "f"
        keys = ["enter", "ctrl-c"]
        forth = "1 ."
        screenshot = "a.png"
        timeout = 5
    "#;
    let files = Files::new().with("a.toml", scenario);
    let listed = okvm(["test", "--list"]).args([files.path()]).output().exits(0);
    assert_eq!(listed.stdout, "every key [small]\n");
}
