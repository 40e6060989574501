# The firmware's interrupts and exceptions, and the routines that it has run at ring 0.
#
# Whenever ring 3 is left for anything but an exception, its state is in `ring_3_frame`, at the top
# of the ring 0 stack. Handlers go back by that frame even when they interrupted `halt`, so no
# interrupt can slip in between its test and its `hlt`.

.code64
.globl supervisor_gate, load_tables, enable_interrupts, disable_interrupts, halt, to_ring_3
.globl timer_interrupt, serial_interrupt, stray_interrupt, nmi_interrupt, exception_stubs

# `int3`, with RAX at the routine. RCX holds the return address, which tells it from a stray one.
supervisor_gate:
    cmp %rcx, (%rsp)
    jne 2f
    jmp *%rax
2:  lea fault_stack_top(%rip), %rsp
    .irp word, 4, 3, 2, 1, 0
    pushq ring_3_frame + \word * 8(%rip)
    .endr
    push $0
    push $3
    jmp .Lexception

load_tables:
    mov %rdi, %cr3
    mov %edi, firmware_cr3(%rip)
    iretq

enable_interrupts:
    orl $FLAG_IF, 16(%rsp)
    iretq

disable_interrupts:
    andl $~FLAG_IF, 16(%rsp)
    iretq

halt:
    movb {ATTENTION}(%rip), %al
    orb {SERIAL_ROSE}(%rip), %al
    jnz .Lto_ring_3
    sti
    hlt
    jmp .Lto_ring_3

# A client unmasked a line before it had an IDT to take it.
stray_interrupt:
    push %rax
    mov $0x20, %al
    out %al, $0xA0
    out %al, $0x20
    pop %rax
    jmp .Lend_interrupt

serial_interrupt:
    movb $1, {SERIAL_ROSE}(%rip)
    jmp .Lend_interrupt

timer_interrupt:
    movb $1, {ATTENTION}(%rip)
.Lend_interrupt:
    movl $0, image_start + {END_OF_INTERRUPT}(%rip)
to_ring_3:
.Lto_ring_3:
    lea ring_3_frame(%rip), %rsp
    iretq

# A break. It ends a `code` word, which is all that runs at ring 3 below 4 GiB, as an exception does.
nmi_interrupt:
    movb $1, {ATTENTION}(%rip)
    cmpl $0, 4(%rsp)
    jne 2f
    testb $3, 8(%rsp)
    jnz 3f
2:  iretq
3:  mov %rsp, %rax
    lea fault_stack_top(%rip), %rsp
    .irp word, 4, 3, 2, 1, 0
    pushq \word * 8(%rax)
    .endr
    push $0
    push $2
    jmp .Lexception

# One entry point for each of the first `count` vectors. Each pushes an error code, if the
# processor has not, and its vector.
.macro stubs64 count, common
    .set vector, 0
    .rept \count
    .balign {STUB_SIZE}
    .if vector >= 32 || !({WITH_ERROR_CODE} >> (vector & 31) & 1)
    push $0
    .endif
    push $vector
    jmp \common
    .set vector, vector + 1
    .endr
.endm

.balign {STUB_SIZE}
exception_stubs:
    stubs64 32, .Lexception

# Goes on at ring 3, on the same stack, to finish a `traps::Frame`.
.Lexception:
    push %rax
    mov %cr2, %rax
    push %rax
    mov %rsp, %rax
    push $USER_DATA
    push %rax
    pushq 48(%rax)
    andl $~0x500, (%rsp)        # no single-stepping, and strings go upward
    push $USER_CODE
    lea 2f(%rip), %rax
    push %rax
    iretq
2:  .irp register, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
    push %\register
    .endr
    mov %rsp, %rdi
    push %rdi                   # aligns the stack
    call {handle_exception}
    pop %rdi
    .irp register, r15, r14, r13, r12, r11, r10, r9, r8, rdi, rsi, rbp, rbx, rdx, rcx
    pop %\register
    .endr
    mov 32(%rsp), %rax
    mov %rax, landing(%rip)
    mov 8(%rsp), %rax
    mov 56(%rsp), %rsp
    jmp *landing(%rip)
