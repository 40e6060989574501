# A client that takes each kind of interrupt, from an edu card in slot 2 and an NVMe controller in
# slot 3. It places their BARs itself, as a kernel may.

.set EDU, 0xd0000000
.set EDU_RAISE, EDU + 0x60
.set EDU_CLEAR, EDU + 0x64
.set NVME, 0xd1000000
.set NVME_TABLE, NVME + 0x2000
.set NVME_PENDING, NVME + 0x3000
.set IO_APIC, 0xfec00000
.set APIC, 0xfee00000
.set PIN_OF_SLOT_2, 10
# Where both cards have the capability.
.set MESSAGES, 0x40

.macro configure slot, register, value
    mov $0x80000000 + (\slot << 11) + \register, %eax
    mov $0xcf8, %dx
    out %eax, %dx
    mov $\value, %eax
    mov $0xcfc, %dx
    out %eax, %dx
.endm

# Sleeps until the vector comes. Any other is fatal.
.macro await vector
    movb $0, idt + 8 * 0x50 + 5
    movb $0, idt + 8 * 0x51 + 5
    movb $0, idt + 8 * 0x52 + 5
    movb $0, idt + 8 * 0x53 + 5
    mov $arrived\@, %eax
    mov %ax, idt + 8 * \vector
    mov %cs, idt + 8 * \vector + 2
    mov $0x8e00, %ax
    mov %eax, idt + 8 * \vector + 4
    sti
    hlt
    ud2
arrived\@:
    add $12, %esp
.endm

.macro end_of_interrupt
    movl $0, APIC + 0xb0
.endm

    lidt idt_pointer
    configure 2, 0x10, EDU
    configure 2, 0x04, 6
    movl $0x10 + 2 * PIN_OF_SLOT_2, IO_APIC
    movl $0x8050, IO_APIC + 0x10

# A level that is not cleared comes again.
    movl $1, EDU_RAISE
    await 0x50
    end_of_interrupt
    await 0x50
    movl $1, EDU_CLEAR
    end_of_interrupt
    forth ".( INTx twice, )"

    configure 2, (MESSAGES + 4), APIC
    configure 2, (MESSAGES + 12), 0x51
    configure 2, MESSAGES, 0x10000
    movl $1, EDU_RAISE
    await 0x51
    movl $1, EDU_CLEAR
    end_of_interrupt
    forth ".( MSI, )"

    configure 2, MESSAGES, 0
    movl $1, EDU_RAISE
    await 0x50
    movl $1, EDU_CLEAR
    end_of_interrupt
    forth ".( INTx again, )"

    configure 3, 0x10, NVME
    configure 3, 0x14, 0
    configure 3, 0x04, 6
    configure 3, MESSAGES, 0x80000000
    movl $0x70007, NVME + 0x24
    movl $submissions, NVME + 0x28
    movl $0, NVME + 0x2c
    movl $completions, NVME + 0x30
    movl $0, NVME + 0x34
    movl $0x460001, NVME + 0x14
1:  testl $1, NVME + 0x1c
    jz 1b

# A command of zeros is refused, which completes it. Its vector is still masked.
    movl $1, NVME + 0x1000
1:  testl $1, NVME_PENDING
    jz 1b
    forth ".( MSI-X pending, )"
    movl $APIC, NVME_TABLE
    movl $0x52, NVME_TABLE + 8
    movl $0, NVME_TABLE + 12
    await 0x52
    end_of_interrupt
    forth ".( MSI-X, )"

    movl $0x53, NVME_TABLE + 8
    movl $2, NVME + 0x1000
    await 0x53
    forth ".( MSI-X moved) cr power-off"

.data
idt_pointer: .word 0x7ff
    .long idt
.balign 4096
idt: .fill 4096
submissions: .fill 4096
completions: .fill 4096
