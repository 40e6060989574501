//! The system calls that a confined monitor may make.
//!
//! Any other fails with `ENOSYS`. That is what makes a C library fall back from a newer call to an
//! older one.

use std::{collections::BTreeMap, mem::offset_of};

use nix::libc::*;
use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule, TargetArch,
};

#[rustfmt::skip]
const FREE: &[c_long] = &[
    // Descriptors that are open.
    SYS_read, SYS_write, SYS_readv, SYS_writev, SYS_pread64, SYS_pwrite64, SYS_preadv, SYS_pwritev,
    SYS_lseek, SYS_close, SYS_dup, SYS_flock, SYS_fsync, SYS_fdatasync, SYS_ftruncate,
    SYS_fallocate, SYS_fstat, SYS_fchmod, SYS_getdents64, SYS_poll, SYS_ppoll, SYS_eventfd2,
    SYS_pipe2,
    // Names, which Landlock judges.
    SYS_open, SYS_openat, SYS_openat2, SYS_stat, SYS_lstat, SYS_newfstatat, SYS_statx, SYS_readlink,
    SYS_readlinkat, SYS_getcwd, SYS_rename, SYS_renameat, SYS_unlink, SYS_unlinkat,
    // `realpath` asks these about a folder that comes before `..`.
    SYS_faccessat, SYS_faccessat2,
    // Sockets that exist.
    SYS_accept4, SYS_recvfrom, SYS_sendto, SYS_shutdown, SYS_setsockopt,
    // Memory and threads.
    SYS_brk, SYS_munmap, SYS_mremap, SYS_madvise, SYS_futex, SYS_set_robust_list, SYS_rseq,
    SYS_sched_yield, SYS_sched_getaffinity, SYS_gettid, SYS_getpid, SYS_getpgrp, SYS_exit,
    SYS_exit_group, SYS_getrandom,
    // The end of a passt that was started earlier.
    SYS_wait4,
    // Signals and time.
    SYS_rt_sigaction, SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_rt_sigtimedwait, SYS_sigaltstack,
    SYS_restart_syscall, SYS_timer_create, SYS_timer_settime, SYS_timer_delete, SYS_clock_gettime,
    SYS_gettimeofday, SYS_nanosleep, SYS_clock_nanosleep,
];

/// Refusals that the C library gets over: `clone` stands in for `clone3`, whose flags a filter
/// cannot see. -1 is no call: a tracer such as strace puts it in place of one that it skips.
const EXPECTED_REFUSALS: &[c_long] = &[SYS_clone3, -1];

/// The `ioctl` types of KVM and VFIO.
const IOCTL_TYPES: [u64; 2] = [0xAE, 0x3B];
/// Not `TIOCSTI`, which would type into the user's shell.
const TERMINAL_IOCTLS: [Ioctl; 7] =
    [TCGETS, TCSETS, TCGETS2, TCSETS2, TIOCGWINSZ, TIOCGPGRP, FIONBIO];

/// With `traps`, a refusal that is not expected raises `SIGSYS`.
pub(super) fn filter(traps: bool) -> Result<BpfProgram, BackendError> {
    let masked = |argument, mask, value| {
        let test = SeccompCmpOp::MaskedEq(mask);
        SeccompRule::new(vec![SeccompCondition::new(
            argument,
            SeccompCmpArgLen::Dword,
            test,
            value,
        )?])
    };
    let equal = |argument, value| masked(argument, u32::MAX.into(), value);
    let ioctls = IOCTL_TYPES.iter().map(|kind| masked(1, 0xFF00, kind << 8));
    let ioctls = ioctls.chain(TERMINAL_IOCTLS.iter().map(|&request| equal(1, request)));

    let mut rules = BTreeMap::new();
    rules.insert(SYS_ioctl, ioctls.collect::<Result<_, _>>()?);
    // Not `F_SETOWN`, which would aim signals at other processes.
    let commands = [F_GETFD, F_SETFD, F_GETFL, F_SETFL, F_DUPFD_CLOEXEC];
    let commands = commands.into_iter().map(|command| equal(1, command as u64));
    rules.insert(SYS_fcntl, commands.collect::<Result<_, _>>()?);
    for (call, rule) in [
        (SYS_mmap, masked(2, PROT_EXEC as u64, 0)),
        (SYS_mprotect, masked(2, PROT_EXEC as u64, 0)),
        (SYS_clone, masked(0, CLONE_THREAD as u64, CLONE_THREAD as u64)),
        (SYS_tgkill, equal(0, std::process::id().into())),
        (SYS_prctl, equal(0, PR_SET_NAME as u64)),
        (SYS_prlimit64, equal(0, 0)),
        (SYS_socketpair, masked(1, 0xF, SOCK_STREAM as u64)),
    ] {
        rules.insert(call, vec![rule?]);
    }
    let fail = SeccompAction::Errno(ENOSYS as u32);
    let refuse = if traps { SeccompAction::Trap } else { fail.clone() };
    let rest = SeccompFilter::new(rules, refuse, SeccompAction::Allow, TargetArch::x86_64)?;
    Ok([decide(FREE, SeccompAction::Allow), decide(EXPECTED_REFUSALS, fail), rest.try_into()?]
        .concat())
}

/// Gives these calls `action`, and goes on for any other. This takes one instruction for each where
/// the compiler takes five, and the time to install a filter grows with its length.
fn decide(calls: &[c_long], action: SeccompAction) -> BpfProgram {
    const AUDIT_ARCH_X86_64: u32 = 0xC000_003E;
    let op = |code: u32, k, jt, jf| seccompiler::sock_filter { code: code as u16, jt, jf, k };
    let load = |offset: usize| op(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0, 0);
    let if_equal = |value, then, otherwise| op(BPF_JMP | BPF_JEQ | BPF_K, value, then, otherwise);
    let count = calls.len() as u8;
    let mut program = vec![
        load(offset_of!(seccomp_data, arch)),
        if_equal(AUDIT_ARCH_X86_64, 0, count + 2),
        load(offset_of!(seccomp_data, nr)),
    ];
    let tests = calls.iter().zip((0..count).rev());
    program.extend(tests.map(|(&call, left)| if_equal(call as u32, left, u8::from(left == 0))));
    program.push(op(BPF_RET | BPF_K, action.into(), 0, 0));
    program
}
