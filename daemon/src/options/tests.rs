//! Keeps the keys of the configuration file, which are promises.

use super::{toml_file::Document, *};

/// Every key of the first release. Such a file must be read for ever, so add to this and change
/// nothing.
const EVERY_KEY: &str = r#"
accel = "qemu"
platform = "pseries"
quirk = ["small-rma", "IBM-names"]
memory = 512
cpus = 2
disk = ["a.img,ro,format=raw,sector=4096", "b.qcow2,snapshot", "c.img,serial=Data-1"]
cdrom = ["a.iso"]
tape = "a.tap"
dir = "folder"
net = ["tftp=served,file=core.elf,mac=52:54:00:00:00:01", "tap=tap0", "user,forward=2222:22"]
rng = true
credential = ["system.hostname=web", "ssh.authorized_keys.root=@key.pub"]
card = ["a.rom,order=little,cells=64,bar0=16M"]
trace-card = "card.jsonl"
qemu-device = ["edu"]
display = true
screenshot = "a.png"
vfio = ["0000:03:00.0,rom=b.rom"]
trace-vfio = "vfio.jsonl"
client = "a.elf"
initrd = "initrd"
boot = 'disk:1,\core.elf'
nvram = "a.nvram"
setenv = ["boot-file=debug=all"]
eval = ["1 ."]
script = ["a.fth"]
trace-client = "calls.jsonl"
check-client = true
gdb = 1234
debug-file = "a.debug"
coverage = "lcov.info"
handover = "out"
no-reboot = true
expect = "GRUB"
fail-on = ["rescue>"]
timeout = 0.5
"#;

const AS_FLAGS: &str = r"okvm|--accel=qemu|--memory=512MiB|--cpus=2
    --platform=pseries|--quirk=small-rma|--quirk=ibm-names
    --disk=a.img,ro,format=raw,sector=4096|--disk=b.qcow2,snapshot
    --disk=c.img,serial=Data-1|--cdrom=a.iso|--tape=a.tap
    --dir=folder|--net=tftp=served,file=core.elf,mac=52:54:00:00:00:01|--net=tap=tap0
    --net=user,forward=2222:22|--rng|--no-reboot
    --credential=system.hostname=web|--credential=ssh.authorized_keys.root=@key.pub
    --card=a.rom,order=little,cells=64,bar0=16M|--qemu-device=edu|--display|--screenshot=a.png
    --trace-card=card.jsonl
    --vfio=03:00.0,rom=b.rom|--trace-vfio=vfio.jsonl|--client=a.elf|--initrd=initrd
    --boot=disk:1,\core.elf|--nvram=a.nvram|--setenv=boot-file=debug=all|--eval=1 .|--script=a.fth
    --trace-client=calls.jsonl|--check-client|--expect=GRUB|--fail-on=rescue>|--timeout=500ms
    --gdb=:1234|--debug-file=a.debug|--coverage=lcov.info|--handover=out";

#[test]
fn a_file_with_every_key_means_what_the_flags_do() {
    let command = Options::augment_args(clap::Command::new("okvm"));
    for key in command.get_arguments().filter_map(clap::Arg::get_long) {
        assert!(EVERY_KEY.contains(&format!("\n{key} = ")), "the sample lacks {key}");
    }
    let flags = command.get_matches_from(AS_FLAGS.split(['|', '\n']).map(str::trim));
    let flags = Options::from_arg_matches(&flags).unwrap();
    let tables = [Table::of::<Options>("", Form::Top)];
    let mut keys: Options = Document::new("vm.toml".as_ref(), EVERY_KEY).parse(&tables).unwrap();
    assert_eq!(keys.sources(), flags.sources());
    (keys.eval[0].place, keys.script[0].place) = (0, 0);
    assert_eq!(format!("{keys:#?}"), format!("{flags:#?}"));
}
