//! A processor and the console go on while the host holds up a disk, or the first processor.

use crate::support::{Accel, Files, Session, assemble, preload, run_under, under_each_accel};

/// While the file `hold` exists, it holds up what `HELD` names: a seek to 8 MiB, or the entry of
/// processor 0 to the guest.
const BRAKE: &str = r#"
#define _GNU_SOURCE
#include <linux/kvm.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static void brake(const char *what) {
    struct stat file;
    if (strcmp(getenv("HELD"), what) || stat("hold", &file)) return;
    write(2, "held\n", 5);
    while (!stat("hold", &file)) usleep(10000);
}

off64_t lseek64(int fd, off64_t offset, int whence) {
    if (offset == 8 << 20) brake("disk");
    return syscall(SYS_lseek, fd, offset, whence);
}

int ioctl(int fd, unsigned long request, unsigned long argument) {
    static int first = -1;
    if (request == KVM_RUN && fd == first) brake("processor");
    int result = syscall(SYS_ioctl, fd, request, argument);
    if (request == KVM_CREATE_VCPU && argument == 0) first = result;
    return result;
}
"#;

/// Starts the second processor, which prints `@` and then answers each key with the next letter.
const ECHO: &str = r"
    mov $second, %esi; mov $0x8000, %edi; mov $64, %ecx; rep movsb
    movl $1 << 24, 0xfee00310; movl $0x4500, 0xfee00300; movl $0x4608, 0xfee00300
    jmp first
    .code16
    second: mov $'?', %al
    1: inc %al; mov $0x3f8, %dx; out %al, %dx; mov $0x3fd, %dx
    2: in %dx, %al; test $1, %al; jz 2b
    mov $0x3f8, %dx; in %dx, %al; jmp 1b
    .code32
    first:
";

fn start(accel: Accel, held: &str, files: Files, first: &str) -> (Files, Session) {
    let client = std::fs::read(assemble(&format!("{ECHO}{first}"))).unwrap();
    let disk = [vec![0; 8 << 20], b"the disk's bytes".repeat(1 << 16)].concat();
    let (files, library) = preload(files.with("client", client).with("disk", disk), BRAKE);
    let command = run_under(accel).args(["--cpus", "2"]).disk("disk").client("client");
    let mut session =
        command.in_folder(files.path()).env("LD_PRELOAD", library).env("HELD", held).on_pipes();
    session.expect("@");
    (files, session)
}

#[test]
fn a_disk_request_that_waits_stalls_neither_another_processor_nor_the_console() {
    let read = r#"
        service "open", 1, path
        mov %eax, 1f + 12; mov %eax, 2f + 12
        mov $1f, %eax; call *handler
        mov $2f, %eax; call *handler
        forth "300000 10 type"
        jmp .
        1: .long seek, 3, 1, 0, 0, 8 << 20, 0
        2: .long read, 3, 1, 0, 0x300000, 512, 0
        seek: .asciz "seek"
        read: .asciz "read"
        path: .asciz "disk:0""#;
    under_each_accel(|accel| {
        let (files, mut session) = start(accel, "disk", Files::new().with("hold", ""), read);
        session.expect_log("held").send("HAL").expect("IBM");
        std::fs::remove_file(files.join("hold")).unwrap();
        session.expect("the disk's bytes");
    });
}

#[test]
fn a_first_processor_that_the_host_does_not_run_stalls_neither() {
    let (files, mut session) =
        start(Accel::best(), "processor", Files::new(), "1: in $0x80, %al; jmp 1b");
    let _files = files.with("hold", "");
    // QEMU's processors have no such entry, so there the first is only busy.
    if Accel::best() == Accel::Kvm {
        session.expect_log("held");
    }
    session.send("HAL").expect("IBM");
}
