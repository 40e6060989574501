//! Words in machine code (clause 7.3.9.3).

use std::fs;

use crate::{support::*, words};

#[test]
fn code_words_run_and_their_faults_are_exceptions() {
    under_each_accel(|accel| words::check(run_under(accel), words::ASSEMBLER));
}

#[test]
fn a_break_ends_an_endless_loop_in_machine_code() {
    under_each_accel(|accel| {
        let mut session = run_under(accel).option("--setenv", "auto-boot?=false").on_terminal();
        session.expect("ok ").send("code spin 1: jmp 1b c;\r");
        for _ in 0..2 {
            session.expect("ok ").send("111 1+ . cr spin\r").expect("112");
            session.send("\x1Db").expect("interrupted");
        }
        session.expect("ok ").send("power-off\r").finish().exits(0);
    });
}

fn instructions() -> Vec<String> {
    let sizes = [
        ("byte", ["al", "sil", "r9b"]),
        ("word", ["ax", "si", "r9w"]),
        ("dword", ["eax", "esi", "r9d"]),
        ("qword", ["rax", "rsi", "r9"]),
    ];
    let places =
        "rax rbp rsp r12 r13 rbx+8 rsp-0x80 r8+0x1234 rax+r9 rbp+rcx*4-4 r10*8+0x10 0x1000";
    let mut all = Vec::new();
    let mut add = |mnemonics: &str, operands: String| {
        all.extend(mnemonics.split(' ').map(|mnemonic| format!("{mnemonic} {operands}")));
    };
    for (size, registers) in sizes {
        let memory = format!("{size} ptr [r11+4]");
        for place in places.split(' ') {
            add("mov sub", format!("{}, {size} ptr [{place}]", registers[1]));
        }
        for first in registers.into_iter().chain([memory.as_str()]) {
            add("inc dec not neg mul imul div idiv", first.into());
            for count in ["1", "5", "cl"] {
                add("rol ror rcl rcr shl sal shr sar", format!("{first}, {count}"));
            }
            let large = if size == "byte" { "0x70" } else { "0x1234" };
            for second in [registers[2], "-2", large] {
                add("add or adc sbb and sub xor cmp mov test", format!("{first}, {second}"));
            }
            add("xadd cmpxchg", format!("{first}, {}", registers[1]));
            if size != "byte" {
                add("imul bsf bsr popcnt cmovl cmovnz", format!("{}, {first}", registers[2]));
                add("imul", format!("{}, {first}, 3", registers[1]));
                add("imul", format!("{}, {first}, 0x300", registers[1]));
                add("bt bts btr btc", format!("{first}, 3"));
                add("bt bts btr btc", format!("{first}, {}", registers[1]));
            }
        }
        add("xchg", format!("{memory}, {}", registers[1]));
    }
    add("seto setno setb setae sete setne setbe seta sets setns setp setnp", "dil".into());
    add("setl setge setle setg", "byte ptr [rax]".into());
    add("push pop call jmp bswap", "r10".into());
    add("push pop call jmp", "qword ptr [rbx]".into());
    add("movzx movsx", "rax, byte ptr [rsi]".into());
    add("movzx movsx", "r8d, cx".into());
    let others = "mov ah, bl;mov r10, 0x123456789a;movsxd rax, ecx;lea rdx, [rax+rax*2];push 1;\
        push 0x1000;in al, dx;in eax, 0x60;out dx, ax;out 0x80, al;rep movsb;repne scasb;stosw;stosq;\
        lodsd;repe cmpsb;lock inc dword ptr [rax];1: jz 1b;jmp 1b;call 1b;ret;leave;nop;pause;ud2;\
        cpuid;rdtsc;clc;stc;cmc;cld;std;cbw;cwde;cdqe;cwd;cdq;cqo;pushfq;popfq;lfence;mfence;sfence;\
        jg 1b";
    all.extend(others.split(';').map(String::from));
    all
}

#[test]
fn the_assembler_makes_the_same_bytes_as_gnu_as() {
    let lines = instructions();
    let source = lines.join("\n");
    let files = Files::new().with("all.s", format!(".intel_syntax noprefix\n{source}\n")).with(
        "all.fth",
        format!("label all\n{source}\nend-code\n:noname here all do i c@ . loop ; execute\n"),
    );
    succeed(
        tool("as", "binutils").current_dir(files.path()).args(["--64", "all.s", "-o", "all.o"]),
    );
    let extract = ["-O", "binary", "-j", ".text", "all.o", "all.bin"];
    succeed(tool("objcopy", "binutils").current_dir(files.path()).args(extract));
    let theirs = fs::read(files.join("all.bin")).unwrap();
    let output = run().option("--script", files.join("all.fth")).output().exits(0);
    let ours = output.stdout.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap());
    let ours: Vec<_> = ours.collect();
    if let Some(at) = ours.iter().zip(&theirs).position(|(ours, theirs)| ours != theirs) {
        let near = |bytes: &[u8]| bytes[at.saturating_sub(4)..].iter().take(12).copied().collect();
        let [ours, theirs]: [Vec<u8>; 2] = [near(&ours), near(&theirs)];
        panic!("near byte {at:#x}: {ours:02x?}, not {theirs:02x?}");
    }
    assert_eq!(ours.len(), theirs.len());
}
