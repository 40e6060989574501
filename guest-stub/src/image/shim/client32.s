# Switches between the firmware and a 32-bit client, whose state is in `frame`.

# An instruction with a physical address in it, `trailing` bytes from its end. The address is
# assembled as an offset into the image, and listed for ring 3 to add the base to.
.macro located trailing, instruction:vararg
    \instruction
.Llocated\@:
    .pushsection .rodata.shim_addresses, "a"
    .long .Llocated\@ - 4 - \trailing - image_start
    .popsection
.endm

.pushsection .rodata.shim_addresses, "a"
.balign 4
.globl shim_addresses, shim_addresses_end
shim_addresses:
.popsection

.globl resume_plain, resume32, callback32, returned32, handler32, stubs32

# The short way, for a client that is still in the mode that it started in, as GRUB always is.
# Ring 3 has put CR0 in ESI, CR3 in EBX, CR4 in EBP, the data selector in R8D and 0 in EDX.
.code64
resume_plain:
    mov %r8d, %ss
    mov %r8d, %ds
    mov %r8d, %es
    lea frame(%rip), %rsp
    ljmpl *far_leave_plain(%rip)

.code32
.Lleave_plain:
    mov %esi, %cr0
    mov $MSR_EFER, %ecx
    xor %eax, %eax
    wrmsr
    mov %ebx, %cr3
    mov %ebp, %cr4
    lgdtl {GDTR}(%esp)
    lidtl {IDTR}(%esp)
.Lenter:
    popal
    popfl
    pop %esp
    located 0, ljmpl *%ss:frame + {FAR_PC} - image_start

.code64
resume32:
    mov ${DATA}, %eax
    mov %eax, %ss
    lea frame(%rip), %rsp
    ljmpl *far_leave(%rip)

.code32
.Lleave:
    mov ${CR0_UNPAGED}, %eax
    mov %eax, %cr0
    mov $MSR_EFER, %ecx
    mov {EFER}(%esp), %eax
    xor %edx, %edx
    wrmsr
    mov {CR2}(%esp), %eax
    mov %eax, %cr2
    mov {CR4}(%esp), %eax
    mov %eax, %cr4
    mov {CR3}(%esp), %eax
    mov %eax, %cr3
    mov {CR0}(%esp), %eax
    mov %eax, %cr0
    lgdtl {GDTR}(%esp)
    lidtl {IDTR}(%esp)
    lldt {LDTR}(%esp)
    cmpw ${TASK}, {TR}(%esp)
    jne 3f
2:  mov {DS}(%esp), %ds
    mov {ES}(%esp), %es
    mov {FS}(%esp), %fs
    mov {GS}(%esp), %gs
    mov {SS}(%esp), %ss
    testb $3, {FLAGS} + 1(%esp) # single-stepping, or interrupts on
    jz .Lenter

    # Some hosts lack a 32-bit `iret`, so it is kept for single-stepping, which nothing else can do.
    testb $1, {FLAGS} + 1(%esp)
    jnz 5f
    popal
    andl $~FLAG_IF, (%esp)
    popfl
    pop %esp
    sti                         # takes effect after the jump
    located 0, ljmpl *%ss:frame + {FAR_PC} - image_start
5:  popal
    mov {SP} - 32(%esp), %esp
    located 0, pushl %ss:frame + {FLAGS} - image_start
    located 0, pushl %ss:frame + {CS} - image_start
    located 0, pushl %ss:frame + {PC} - image_start
    iretl

    # The client's own task is marked busy, which `ltr` refuses, in a GDT that may be read-only.
3:  mov %eax, %edx
    btr $16, %edx
    mov %edx, %cr0
    movzwl {TR}(%esp), %ecx
    mov {GDTR} + 2(%esp), %edx
    andb $~2, %ss:5(%edx,%ecx)
    ltr %cx
    mov %eax, %cr0
    jmp 2b

# Calls the function at ECX, with its argument both in EAX and on the stack.
callback32:
    push %eax
    call *%ecx
# Ring 3 knows this call by its return address.
returned32:
    call .Lhandler32

handler32:
.Lhandler32:
    pushfl
    pushl $2                    # interrupts off, and no nested-task flag to break `iretq`
    popfl
    located 0, popl %ss:frame + {FLAGS} - image_start
    located 0, popl %ss:frame + {PC} - image_start
    located 0, movw %cs, %ss:frame + {CS} - image_start
.Lsave32:
    located 0, movl %esp, %ss:frame + {SP} - image_start
    located 0, movl $frame + 32 - image_start, %esp
    pushal
    mov %ss, {SS}(%esp)
    mov %ds, {DS}(%esp)
    mov %es, {ES}(%esp)
    mov %fs, {FS}(%esp)
    mov %gs, {GS}(%esp)
    sldt {LDTR}(%esp)
    str {TR}(%esp)
    sgdtl {GDTR}(%esp)
    sidtl {IDTR}(%esp)
    mov %cr0, %eax
    mov %eax, {CR0}(%esp)
    mov %cr2, %eax
    mov %eax, {CR2}(%esp)
    mov %cr3, %eax
    mov %eax, {CR3}(%esp)
    mov %cr4, %eax
    mov %eax, {CR4}(%esp)
    mov $MSR_EFER, %ecx
    rdmsr
    mov %eax, {EFER}(%esp)

    lgdtl firmware_gdtr - frame(%esp)
    mov ${CR0_UNPAGED}, %eax
    mov %eax, %cr0
    mov ${CR4_PAGED}, %eax
    mov %eax, %cr4
    mov firmware_cr3 - frame(%esp), %eax
    mov %eax, %cr3
    mov ${EFER_LME}, %eax
    wrmsr
    mov ${CR0_PAGED}, %eax
    mov %eax, %cr0
    ljmpl *far_rejoin - frame(%esp)

# The default IDT's handlers. They push nothing, so all but what the processor pushed survives
# a stack pointer that is outside RAM.
.balign {STUB_SIZE}
stubs32:
    .set vector, 0
    .rept 256
    .balign {STUB_SIZE}
    located 2, movw $vector, %ss:frame + {VECTOR} - image_start
    .if vector < 32 && ({WITH_ERROR_CODE} >> (vector & 31) & 1)
    jmp 2f
    .else
    jmp 3f
    .endif
    .set vector, vector + 1
    .endr
2:  located 0, popl %ss:frame + {ERROR_CODE} - image_start
3:  located 0, popl %ss:frame + {PC} - image_start
    located 0, popl %ss:frame + {CS} - image_start
    located 0, popl %ss:frame + {FLAGS} - image_start
    jmp .Lsave32

.pushsection .rodata.shim_addresses, "a"
.irp place, far_leave_plain, far_leave, far_rejoin, client_stack_pointer
.long \place - image_start
.endr
shim_addresses_end:
.popsection
