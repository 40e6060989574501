//! What the firmware tells of clients, and does to them: the trace, the contract checker, faults,
//! and the dump of the device tree.

use std::{fs, path::Path, process::Command};

use crate::{
    scenarios::{test, with_client},
    support::{Accel, Files, assemble, okvm, run, run_under, succeed, tool, under_each_accel},
};

/// `ask` is `service` for calls whose first argument is in ESI, and `text` labels a string.
const MACROS: &str = r#"
.macro text label, string
    .data
    \label: .asciz "\string"
    .text
.endm
.macro ask name, results, rest:vararg
    .data
    .balign 4
    cells\@: .long called\@, (after\@ - first\@) / 4, \results
    first\@: .long 0
    .ifnb \rest
    .long \rest
    .endif
    after\@: .fill \results + 1, 4, 0
    called\@: .asciz "\name"
    .text
    mov %esi, first\@
    mov $cells\@, %eax
    call *handler
    mov after\@, %eax
.endm
.macro use name, string
    text string\@, "\string"
    service "\name", 1, string\@
    mov %eax, %esi
.endm
.data
buffer: .fill 2048, 1, 0
.text
"#;

/// What jq makes of a trace, a result to a word.
fn query(trace: &Path, filter: &str) -> String {
    let lines = succeed(tool("jq", "jq").args(["-rc", filter]).arg(trace));
    lines.lines().collect::<Vec<_>>().join(" ")
}

#[test]
fn the_trace_has_each_call_decoded_even_those_before_a_hang() {
    let client = assemble(&format!(
        r#"{MACROS}
        use "finddevice", "/"
        text model, "model"
        ask "getprop", 1, model, buffer, 32
        service "nonsense", 1, 7
        mov $1500, %edi
        1: service "milliseconds", 1
        dec %edi; jnz 1b
        forth ".( stuck) begin again""#
    ));
    under_each_accel(|accel| {
        let files = Files::new().with("trace.jsonl", "");
        let trace = files.join("trace.jsonl");
        let command = run_under(accel).client(&client).option("--trace-client", &trace);
        command.option("--expect", "stuck").output().exits(0);
        let getprop = "select(.call == 2) | [.args.phandle, .args.name, .args.buflen, .results]";
        assert_eq!(query(&trace, getprop), r#"["/","model",32,{"size":12,"text":"Emulated PC"}]"#);
        assert_eq!(query(&trace, "select(.duration_us == null) | .call"), "1504");
        let view = okvm(["trace"]).args([&trace]).output().exits(0);
        let view = view.prints("finddevice(\"/\") -> /").prints("nonsense(7) fails: there is no");
        let view = view.prints("[1500 calls]").prints("begin again\") had not returned");
        assert_eq!(view.stdout.lines().count(), 5);
    });
    okvm(["trace"]).args([&client]).output().exits(2).logs(":1: this is not a call");
    run().client(&client).option("--trace-client", "/").output().exits(2).logs("the trace /");
}

/// For each rule, a client that breaks it and no other, and a part of the finding.
const BREACHES: [(&str, &str, &str); 8] = [
    ("argument-count", "service \"peer\", 2, 0", "N-returns 2"),
    (
        "stale-handle",
        "use \"open\", \"ttya\"\nask \"close\", 0\nask \"write\", 1, buffer, 0",
        "ihandle of /isa/serial",
    ),
    ("invalid-handle", "use \"finddevice\", \"/none\"\nask \"child\", 1", "child is given -1"),
    ("unclaimed-release", "service \"release\", 0, 0x800000, 4096", "0x800000..0x801000"),
    (
        "unclaimed-buffer",
        "use \"finddevice\", \"/\"\nask \"package-to-path\", 1, 0x800000, 8",
        "buf of package-to-path",
    ),
    ("open-instance", "use \"open\", \"/memory\"", "/memory"),
    ("nonstandard-service", "service \"quiesce\", 0", "quiesce"),
    (
        "nonstandard-method",
        "use \"open\", \"/memory\"\ntext name, \"color!\"\nmov %esi, 1f + 16\n\
         mov $1f, %eax; call *handler\nask \"close\", 0\n\
         text call, \"call-method\"\n.data\n1: .long call, 2, 1, name, 0, 0\n.text",
        "color!",
    ),
];
const EXIT: &str = "\nservice \"exit\", 0";
const AWAIT_EXIT: &str = "step = [{ expect-end = 'exit' }]";

#[test]
fn each_rule_fires_on_a_client_that_breaks_it_and_no_other_does() {
    let mut files = Files::new();
    for (rule, assembly, _) in BREACHES {
        let rest = format!("deny = 'all'\nallow = '{rule}'\n{AWAIT_EXIT}");
        files = with_client(files, rule, &format!("{MACROS}{assembly}{EXIT}"), &rest);
    }
    let allowed = test(&files).output().exits(0).prints("8 passed, 0 failed in");
    assert!(!allowed.stdout.contains("warning"), "{allowed:?}");
    for (rule, _, finding) in BREACHES {
        let command = run().client(files.join(&format!("{rule}.elf"))).args(["--check-client"]);
        command.output().exits(0).logs(&format!("warning: {rule}: ")).logs(finding);
    }
}

#[test]
fn a_finding_is_a_warning_unless_the_scenario_denies_it() {
    let leak = format!("{MACROS}use \"open\", \"/memory\"\nret");
    let files = with_client(Files::new(), "warned", &leak, AWAIT_EXIT);
    let files =
        with_client(files, "denied", &leak, &format!("deny = 'open-instance'\n{AWAIT_EXIT}"));
    let output = test(&files).output().exits(1).prints("ok   warned").prints("FAIL denied");
    output.prints("warning: open-instance: /memory").prints("contract: open-instance: /memory");
}

#[test]
fn no_rule_fires_on_the_example_clients_or_on_one_that_takes_care() {
    let careful = format!(
        r#"{MACROS}
        use "test", "quiesce"
        service "claim", 1, 0x800000, 4096, 0
        use "open", "/memory"
        ask "instance-to-path", 1, 0x800000, 4096
        ask "close", 0
        service "release", 0, 0x800000, 4096
        service "quiesce", 0{EXIT}"#
    );
    let strict = format!("deny = 'all'\n{AWAIT_EXIT}");
    let mut files = with_client(Files::new(), "careful", &careful, &strict);
    let prom = Path::new(env!("CARGO_MANIFEST_DIR")).join("../guest-stub/prom");
    for (bits, source) in [("32", "hello.c"), ("64", "hello.c"), ("64", "hello.rs")] {
        let (name, mut build) =
            (format!("{source}-{bits}"), Command::new(prom.join("build-client")));
        succeed(build.arg(bits).arg(files.join(&name)).arg(prom.join("examples").join(source)));
        // Rust's `core` uses SSE, which a host that interprets clients lacks.
        let machine = format!("machine = {{ client = '{name}', accel = 'qemu' }}");
        files = files.with(&format!("{name}.toml"), format!("{machine}\n{strict}"));
    }
    test(&files).output().exits(0).prints("4 passed, 0 failed in");
}

#[test]
fn each_fault_changes_just_the_calls_that_it_names() {
    let client = assemble(&format!(
        r#"{MACROS}
        use "open", "disk1:0"
        ask "read", 1, buffer, 512
        use "open", "disk:0"
        .rept 5
        ask "read", 1, buffer, 512
        .endr
        .rept 3
        service "claim", 1, 0, 4096, 4096
        .endr
        use "test", "milliseconds"
        service "milliseconds", 1
        use "finddevice", "/memory"
        text reg, "reg"
        text available, "available"
        ask "getproplen", 1, reg
        ask "getproplen", 1, available
        movb $0, buffer
        1: ask "nextprop", 1, buffer, buffer
        cmp $1, %eax; je 1b
        use "finddevice", "/cpus/cpu"
        ask "getproplen", 1, reg{EXIT}"#
    ));
    let scenario = |trace: &str, faults: &str| {
        format!(
            "machine = {{ client = 'c.elf', disk = ['a.img', 'a.img'], trace-client = '{trace}' }}
            {AWAIT_EXIT}\nfault = [{faults}]"
        )
    };
    let faults = "{ fail-read = 2, device = 'disk' }, { shorten-read = 5, onward = true },
        { refuse-claim = 2 }, { hide-service = 'milliseconds' }, { fragment-available = 10 },
        { hide-property = 'reg', device = '/memory' },
        { refuse-claim = 99 }";
    let files = Files::new().with("c.elf", fs::read(client).unwrap()).with("a.img", [1; 8192]);
    let files =
        files.with("a.toml", scenario("faulty", faults)).with("b.toml", scenario("sound", ""));
    let output = test(&files).output().exits(0).prints("a.toml:6 never struck");
    assert_eq!(output.stdout.matches("never struck").count(), 1, "{output:?}");

    let results = |trace: &str, service: &str, field: &str| {
        query(&files.join(trace), &format!("select(.service == \"{service}\") | {field}"))
    };
    assert_eq!(results("sound", "read", ".results.actual"), "512 512 512 512 512 512");
    assert_eq!(results("faulty", "read", ".results.actual"), "512 512 -1 512 256 256");
    assert_eq!(results("faulty", "read", ".injected"), "null null true null true true");
    assert_eq!(results("faulty", "claim", ".results.baseaddr == -1"), "false true false");
    assert_eq!(results("faulty", "test", ".results.missing"), "-1");
    assert_eq!(results("faulty", "milliseconds", ".results"), "null");
    let [sound, faulty] =
        ["sound", "faulty"].map(|trace| results(trace, "nextprop", ".results.text"));
    assert!(sound.contains(" reg ") && faulty == sound.replace(" reg ", " "), "{sound} / {faulty}");
    let [sound, faulty] = ["sound", "faulty"].map(|trace| -> Vec<i32> {
        let lengths = results(trace, "getproplen", ".results.proplen");
        lengths.split(' ').map(|length| length.parse().unwrap()).collect()
    });
    // Each of the nine new ranges has an address and a size of two cells each.
    assert_eq!(faulty, [-1, sound[1] + 9 * 16, sound[2]]);
}

#[test]
fn dtc_reads_the_dumped_tree_whatever_names_it_has() {
    let files = Files::new().with("a.img", [1; 4096]);
    let accel = if Accel::best() == Accel::Kvm { "kvm" } else { "qemu" };
    let dump = || okvm(["dump-tree", "--accel", accel, "-o", "a.dtb"]).in_folder(files.path());
    let odd = r#"dev / : odd new-device " a b" device-name
        here 20000 encode-bytes " c=d" property finish-device ; odd odd"#;
    dump().args(["--memory", "64M", "--disk", "a.img"]).eval(odd).output().exits(0);
    let mut dtc = tool("dtc", "device-tree-compiler");
    let source = succeed(dtc.args(["-I", "dtb", "-O", "dts"]).arg(files.join("a.dtb")));
    for part in
        ["model = \"Emulated PC\";", "reg = <0x00 0x00 0x00 0x4000000>;", "a_b {", "a_b-2 {"]
    {
        assert!(source.contains(part), "{part} is not in the tree");
    }
    let mut fdtget = tool("fdtget", "device-tree-compiler");
    let value = succeed(fdtget.args(["-tbx"]).arg(files.join("a.dtb")).args(["/a_b-2", "c_d"]));
    assert_eq!(value.split_whitespace().count(), 0x20000);
    dump().eval("power-off").output().exits(1).logs("powered off");
    dump().eval("begin again").option("--timeout", "0.5").output().exits(124);
}
