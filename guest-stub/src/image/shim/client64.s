# Switches between the firmware and a 64-bit client, whose state is in `frame`.

.macro each_general action
    .set slot, 0
    .irp register, rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
    .if slot != 4
    \action %\register, frame+{GENERAL}+slot*8(%rip)
    .endif
    .set slot, slot + 1
    .endr
.endm

.macro reload register, place
    mov \place, \register
.endm

.macro save_msr number, field
    mov $\number, %ecx
    rdmsr
    mov %eax, \field(%rsp)
    mov %edx, \field + 4(%rsp)
.endm

.macro load_msr number, field
    mov $\number, %ecx
    mov \field(%rsp), %eax
    mov \field + 4(%rsp), %edx
    wrmsr
.endm

.code64
.globl resume64, callback64, returned64, handler64, stubs64

# EFER and CR4 come before the tables whose no-execute bits and context number they allow.
resume64:
    lea frame(%rip), %rsp
    load_msr MSR_EFER, {EFER}
    mov {CR2}(%rsp), %rax
    mov %rax, %cr2
    mov {CR4}(%rsp), %rax
    mov %rax, %cr4
    mov {CR3}(%rsp), %rax
    mov %rax, %cr3
    lgdt {GDTR}(%rsp)
    lidt {IDTR}(%rsp)
    lldt {LDTR}(%rsp)
    movzwl {TR}(%rsp), %ecx
    cmp ${TASK}, %ecx
    je 2f
    # The client's own task is marked busy, which `ltr` refuses, in a GDT that may be read-only.
    mov ${CR0_PAGED} & ~0x10000, %eax
    mov %rax, %cr0
    mov {GDTR} + 2(%rsp), %rdx
    andb $~2, 5(%rdx,%rcx)
    ltr %cx
2:  mov {CR0}(%rsp), %rax
    mov %rax, %cr0
    mov {DS}(%rsp), %ds
    mov {ES}(%rsp), %es
    mov {FS}(%rsp), %fs
    mov {GS}(%rsp), %gs
    load_msr MSR_FS_BASE, {FS_BASE}
    load_msr MSR_GS_BASE, {GS_BASE}
    each_general reload
    lea {PC}(%rsp), %rsp
    iretq

# Calls the function at RCX.
callback64:
    call *%rcx
# Ring 3 knows this call by its return address.
returned64:
    call .Lhandler64

handler64:
.Lhandler64:
    pushfq
    push $2                     # interrupts off, and no nested-task flag to break `iretq`
    popfq
    popq frame + {FLAGS}(%rip)
    popq frame + {PC}(%rip)
    movw %cs, frame + {CS}(%rip)
    mov %rsp, frame + {SP}(%rip)
    movw %ss, frame + {SS}(%rip)
.Lsave64:
    each_general mov
    lea frame(%rip), %rsp
    movb $1, {LONG_MODE}(%rsp)
    mov %ds, {DS}(%rsp)
    mov %es, {ES}(%rsp)
    mov %fs, {FS}(%rsp)
    mov %gs, {GS}(%rsp)
    sldt {LDTR}(%rsp)
    str {TR}(%rsp)
    sgdt {GDTR}(%rsp)
    sidt {IDTR}(%rsp)
    mov %cr0, %rax
    mov %rax, {CR0}(%rsp)
    mov %cr2, %rax
    mov %rax, {CR2}(%rsp)
    mov %cr3, %rax
    mov %rax, {CR3}(%rsp)
    mov %cr4, %rax
    mov %rax, {CR4}(%rsp)
    save_msr MSR_FS_BASE, {FS_BASE}
    save_msr MSR_GS_BASE, {GS_BASE}
    save_msr MSR_EFER, {EFER}

    lgdt firmware_gdtr(%rip)
    mov ${CR4_PAGED}, %eax
    mov %rax, %cr4
    mov firmware_cr3(%rip), %eax
    mov %rax, %cr3
    mov ${EFER_LME} | {EFER_LMA}, %eax
    wrmsr
    mov ${CR0_PAGED}, %eax
    mov %rax, %cr0

# The last steps back from either kind of client. One with an IDT of its own may have interrupts
# set up that are not the firmware's to take.
.Lrejoin:
    lidt firmware_idtr(%rip)
    cmpw ${TASK}, frame + {TR}(%rip)
    jne 3f
2:  lea ring_3_frame(%rip), %rsp
    lea default_idt(%rip), %rax
    cmp %rax, frame + {IDTR} + 2(%rip)
    jne disable_interrupts
    iretq
3:  andb $~2, firmware_gdt + {TASK} + 5(%rip)
    mov ${TASK}, %eax
    ltr %ax
    jmp 2b

# The default IDT's handlers, which run on a stack of the shim's.
.balign {STUB_SIZE}
stubs64:
    stubs64 256, 2f
2:  .irp field, {VECTOR}, {ERROR_CODE}, {PC}, {CS}, {FLAGS}, {SP}, {SS}
    popq frame + \field(%rip)
    .endr
    jmp .Lsave64
