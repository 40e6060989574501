//! The options that people know from QEMU and its firmwares, and what stands for each here.

/// What to do in place of an option that okvm lacks. Our own stand in it as `` `--flag` ``.
pub(super) fn counterpart(name: &str) -> Option<&'static str> {
    Some(match name {
        "kernel" | "elf" | "program" => "give the program to `--client`",
        "append" | "cmdline" | "args" | "bootargs" => {
            "put a program's arguments after the device in `--boot`, or for `--client` give \
             boot-file=ARGUMENTS to `--setenv`"
        }
        "m" | "ram" => "use `--memory`",
        "smp" | "cores" | "vcpus" => "use `--cpus`",
        "drive" | "blockdev" | "hda" | "hdb" | "hdc" | "hdd" | "fda" | "image" => {
            "give the image to `--disk`, or a CD's to `--cdrom`"
        }
        "iso" | "cd" | "dvd" => "use `--cdrom`",
        "snapshot" => "add ,snapshot after the file's name in `--disk`",
        "prom-env" | "env" => "give NAME=VALUE to `--setenv`",
        "pflash" => "`--nvram` names the file that keeps settings",
        "netdev" | "nic" | "tftp" | "bootp" => "give user, tftp=DIR or tap=NAME to `--net`",
        "virtfs" | "fsdev" => "`--dir` makes a disk of a directory",
        "device" => "use `--qemu-device` for one of QEMU's cards, or `--vfio` for the host's",
        "option-rom" | "rom" | "romfile" => "give a card's ROM to `--card`",
        "enable-kvm" | "kvm" | "no-kvm" => "use `--accel`",
        "vga" | "g" | "vnc" => {
            "`--display` adds a frame buffer, and `--screenshot` saves its picture"
        }
        "nographic" | "serial" | "chardev" => {
            "leave it out: the console is a serial line, and okvm opens no window"
        }
        "monitor" | "qmp" | "daemonize" => "`okvm serve` runs a machine that `okvm ctl` controls",
        "M" | "machine" | "cpu" | "arch" => "`--platform` chooses the machine and its processor",
        "bios" | "nodefaults" => "leave it out: the firmware is always okvm's, with few devices",
        "s" | "S" => "`--gdb` waits for gdb, at the client's first instruction",
        "smbios" | "fw_cfg" | "set-credential" | "load-credential" => {
            "give NAME=VALUE or NAME=@FILE to `--credential`"
        }
        "readconfig" => "use --config",
        _ => return None,
    })
}
