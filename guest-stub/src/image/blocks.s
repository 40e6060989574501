# Block operations: the C library's for Rust code, and the same with fix-ups for the window.
#
# Short blocks avoid string instructions, which start slowly. Long ones move eight bytes a step,
# because an emulator, and a host that serves device memory, pay for each step. The window's
# versions use no vector registers, which not every host can emulate on device memory.

.macro load16 window, from, vector, low, high
.if \window
    mov \from, \low
    mov 8+\from, \high
.else
    movups \from, \vector
.endif
.endm

.macro store16 window, to, vector, low, high
.if \window
    mov \low, \to
    mov \high, 8+\to
.else
    movups \vector, \to
.endif
.endm

.macro move32 window, first_from, second_from, first_to, second_to
    load16 \window, \first_from, %xmm0, %r8, %r9
    load16 \window, \second_from, %xmm1, %r10, %r11
    store16 \window, \first_to, %xmm0, %r8, %r9
    store16 \window, \second_to, %xmm1, %r10, %r11
.endm

.macro finish window
.if \window
    xor %edx, %edx
.endif
    ret
.endm

# RDI = to, RSI = from, RDX = length. Up to 32 bytes are read whole before any is written.
.macro copy_block window
    mov %rdi, %rax
    cmp $32, %rdx
    ja 6f
2:  cmp $16, %edx
    jb 3f
    move32 \window, 0(%rsi), "-16(%rsi,%rdx)", 0(%rdi), "-16(%rdi,%rdx)"
    finish \window
3:  cmp $8, %edx
    jb 4f
    mov (%rsi), %rcx
    mov -8(%rsi,%rdx), %rsi
    mov %rcx, (%rdi)
    mov %rsi, -8(%rdi,%rdx)
    finish \window
4:  cmp $4, %edx
    jb 5f
    mov (%rsi), %ecx
    mov -4(%rsi,%rdx), %esi
    mov %ecx, (%rdi)
    mov %esi, -4(%rdi,%rdx)
    finish \window
5:  cmp $1, %edx
    jb 52f
    movzbl (%rsi), %ecx
    je 51f
    movzwl -2(%rsi,%rdx), %esi
    mov %cl, (%rdi)
    mov %si, -2(%rdi,%rdx)
    finish \window
51: mov %cl, (%rdi)
52: finish \window

6:  mov %rdi, %rcx
    sub %rsi, %rcx
    cmp %rdx, %rcx
    jb 9f                       # the destination starts inside the source
    cmp $512, %rdx
    jb 7f
    neg %rcx
    cmp $64, %rcx
    jae 8f                      # a string move between close addresses crawls
7:  move32 \window, 0(%rsi), 16(%rsi), 0(%rdi), 16(%rdi)
    add $32, %rsi
    add $32, %rdi
    sub $32, %rdx
    cmp $32, %rdx
    ja 7b
    jmp 2b
8:  mov %rdx, %rcx
    shr $3, %rcx
    rep movsq
    and $7, %edx
    jmp 4b
9:  move32 \window, "-32(%rsi,%rdx)", "-16(%rsi,%rdx)", "-32(%rdi,%rdx)", "-16(%rdi,%rdx)"
    sub $32, %rdx
    cmp $32, %rdx
    ja 9b
    jmp 2b
.endm

# RDI = to, SIL = byte, RDX = length.
.macro fill_block window
    movzbl %sil, %esi
    movabs $0x0101010101010101, %rax
    imul %rsi, %rax
    mov %rdi, %rsi
    cmp $8, %rdx
    jb 4f
    lea -8(%rdi,%rdx), %r8
    cmp $256, %rdx
    jae 3f
2:  mov %rax, (%rdi)
    add $8, %rdi
    cmp %r8, %rdi
    jb 2b
    mov %rax, (%r8)
    jmp 6f
3:  mov %rdx, %rcx
    shr $3, %rcx
    rep stosq
    mov %rax, (%r8)
    jmp 6f
4:  test %edx, %edx
    jz 6f
5:  mov %al, (%rdi)
    inc %rdi
    dec %edx
    jnz 5b
6:  mov %rsi, %rax
    finish \window
.endm

.pushsection .text.blocks, "ax"
.globl memcpy, memmove, memset, memcmp, bcmp, strlen, window_copy, window_fill

.balign 32
memcpy:
memmove:
    copy_block 0

.balign 32
memset:
    fill_block 0

.balign 32
memcmp:
bcmp:
    xor %ecx, %ecx
    jmp 3f
2:  mov (%rdi,%rcx), %rax
    cmp (%rsi,%rcx), %rax
    jne 4f
    mov %r8, %rcx
3:  lea 8(%rcx), %r8
    cmp %rdx, %r8
    jbe 2b
4:  xor %eax, %eax
5:  cmp %rdx, %rcx
    je 6f
    movzbl (%rdi,%rcx), %eax
    movzbl (%rsi,%rcx), %r8d
    inc %rcx
    sub %r8d, %eax
    jz 5b
6:  ret

strlen:
    mov $-1, %rax
2:  inc %rax
    cmpb $0, (%rdi,%rax)
    jne 2b
    ret

.balign 32
window_copy:
    copy_block 1

.balign 32
window_fill:
    fill_block 1

.Lwindow_fault:
    ret
.popsection

.pushsection .fixups, "aw"
.quad window_copy, .Lwindow_fault, .Lwindow_fault
.popsection
