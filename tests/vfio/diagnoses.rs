//! What a user is told when a card cannot be passed through.

use super::*;

const NOBODY: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups";

#[track_caller]
fn pass(card: &str) -> Output {
    eval(&format!("--vfio {card}"), ".( started)")
}

#[test]
fn wrong_options_are_refused_by_name_on_any_host() {
    let files = Files::new().with("bare.fc", [0xF1, 8]).with("disk.img", "precious");
    let run = |options: &str| {
        okvm(["run"]).args(options.split(' ')).in_folder(files.path()).output().exits(2)
    };
    run("--vfio 8086:100e").logs("like 03:00.0");
    run("--vfio 3:0.0,cells=16").logs("32 or 64");
    run("--vfio 3:0.0,romfile=a").logs("unknown option `romfile=a`");
    run("--vfio 3:0.0,rom=missing.rom").logs("missing.rom");
    run("--vfio 3:0.0,rom=bare.fc").logs("not a PCI ROM");
    run("--vfio 3:0.0 --accel qemu").logs("--vfio needs KVM");
    run("--vfio abcd:fe:1f.7").logs("no such PCI function").logs("okvm vfio list");
    run("--vfio ABCD:FE:1F.7").logs("abcd:fe:1f.7: this host has no such");
    run("--vfio FE:1f.7").logs("0000:fe:1f.7: this host has no such");
    run("--trace-vfio trace").logs("give --vfio");
    run("--vfio 3:0.0 --trace-vfio disk.img").logs("other than a trace");
    assert_eq!(fs::read(files.join("disk.img")).unwrap(), b"precious");
}

#[test]
fn a_card_that_is_not_ready_gets_the_step_that_mends_it() {
    pass("00:1d.0").exits(2).logs("no such PCI function");
    pass(BRIDGE).exits(2).logs("bridge");
    pass(&format!("{EDU} --vfio 3:0.0")).exits(2).logs("given twice");
    pass(NO_IOMMU).exits(3).logs("no IOMMU").logs("intel_iommu=on");
    let bind = format!("okvm vfio bind {HOST_SERIAL}");
    pass(HOST_SERIAL).exits(3).logs("bound to serial").logs(&bind);
    pass(CROWDED).exits(3).logs("not viable").logs(&format!("{HOST_SERIAL} (serial)")).logs(&bind);
}

#[test]
fn a_user_is_led_past_permissions_and_the_memlock_limit() {
    let script = format!(
        "group=/dev/vfio/$(basename $(readlink /sys/bus/pci/devices/{EDU}/iommu_group))
         chmod 666 /dev/kvm
         try() {{
           prlimit --memlock=$1 {NOBODY} {RUN} --vfio {EDU} --eval '.( started)' || echo $?
         }}
         {NOBODY} okvm vfio bind {HOST_NET} || echo $?
         try 65536
         chown 65534 $group
         try 65536
         try $((49152 * 1024))
         chown 0 $group"
    );
    let output = RIG.run(&script).exits(0).prints("3\n3\n3\nstarted").logs("run this with sudo");
    output.logs("sudo chown $USER /dev/vfio/").logs("limit is 64 KiB").logs("ulimit -l 49152");
}

#[test]
fn a_busy_card_names_its_user_and_is_free_again_after_any_exit() {
    let script = format!(
        r#"for signal in KILL TERM; do
             : >console
             {RUN} --vfio {NVME} --vfio {EDU} --eval '" vfio" open-dev 0<> . cr' \
                 --eval 'begin 1000 ms again' >>console &
             until [ -s console ]; do kill -0 $!; sleep 0.1; done
             cat console
             if [ $signal = KILL ]; then
                 {RUN} --vfio {SECOND_EDU} 2>log || echo $?
                 okvm vfio unbind {NVME} 2>>log || echo $?
                 grep -c "in use by process $! (okvm)" log
             fi
             kill -$signal $!
             wait $! || echo $?
           done
           {RUN} --vfio {NVME} --eval nonsense || echo $?
           {RUN} --vfio {NVME} --vfio {EDU} --eval 'test vfio' --eval '.( again)'"#
    );
    RIG.run(&script)
        .exits(0)
        .prints("-1 \n3\n3\n2\n137\n-1 \n143\n")
        .prints("1\nvfio: passed\nagain");
}

#[test]
fn a_hidden_or_shadowed_rom_gets_a_hint_and_a_file_takes_its_place() {
    let output = eval(&format!("--vfio {VGA} --vfio {BAD_ROM}"), "dev vfio1 .properties").exits(0);
    let hinted = |card, cause| {
        let mut lines = output.stderr.lines();
        lines.any(|line| line.contains(card) && line.contains(cause) && line.contains("rom=FILE"))
    };
    assert!(hinted(VGA, "shadow") && hinted(BAD_ROM, "hides"), "{output:?}");
    output.prints("pci1234,11e8").logs("cannot be reset");

    let output =
        eval(&format!("--vfio {VGA},rom=bochs-display.rom"), "dev vfio .properties").exits(0);
    assert!(!output.stderr.contains("rom="), "{output:?}");
    output.prints("fcode-rom-offset");
}
