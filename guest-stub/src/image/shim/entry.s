# From the monitor's flat 32-bit mode, with EBX at the mailbox, to `main` at ring 3.

.set CODE32, 0x08
.set USER_DATA, 0x2B
.set USER_CODE, 0x33
.set MSR_EFER, 0xC0000080
.set MSR_FS_BASE, 0xC0000100
.set MSR_GS_BASE, 0xC0000101
.set FLAG_IF, 0x200
.set LARGE_PAGE, 0x200000

.code32
.globl image_start
image_start:
    lea 128(%ebx), %esp
    call 2f
2:  pop %esi
    and $-LARGE_PAGE, %esi      # the firmware's physical base

    # The base is a multiple of 64 KiB, so it goes into the upper half of each address.
    mov %esi, %eax
    shr $16, %eax
    mov %ax, firmware_gdtr + 4 - image_start(%esi)
    mov %ax, far_long_mode + 2 - image_start(%esi)
    mov %al, firmware_gdt + {TASK} + 4 - image_start(%esi)
    mov %ah, firmware_gdt + {TASK} + 7 - image_start(%esi)

    # The first tables: this code at its physical address, and at the virtual base the first
    # 16 MiB and the mailbox. The links between them also lack only their upper halves.
    mov %ax, first_root + 2 - image_start(%esi)
    mov %ax, first_gigabytes + 2 - image_start(%esi)
    mov %ax, first_gigabytes + 8 + 2 - image_start(%esi)
    mov %ax, first_gigabytes + ({BASE} >> 30) * 8 + 2 - image_start(%esi)
    lea 0xE7(%esi), %edx
    shr $2, %eax
    and $0xFF8, %eax
    mov %edx, first_identity - image_start(%esi,%eax)
    .irp page, 0, 1, 2, 3, 4, 5, 6, 7
    lea \page * LARGE_PAGE(%edx), %eax
    mov %eax, first_firmware + \page * 8 - image_start(%esi)
    .endr
    mov %ebx, %eax
    sub %esi, %eax
    and $-LARGE_PAGE, %eax
    add %eax, %edx
    shr $18, %eax
    mov %edx, first_firmware - image_start(%esi,%eax)

    lgdtl firmware_gdtr - image_start(%esi)
    mov ${CR4_PAGED}, %eax
    mov %eax, %cr4
    lea first_root - image_start(%esi), %eax
    mov %eax, %cr3
    mov $MSR_EFER, %ecx
    mov ${EFER_LME}, %eax
    xor %edx, %edx
    wrmsr
    mov ${CR0_PAGED}, %eax
    mov %eax, %cr0
    ljmpl *far_long_mode - image_start(%esi)

.code64
long_mode:
    mov %ebx, %edi
    lidt firmware_idtr(%rip)
    mov ${TASK}, %eax
    ltr %ax
    jmp .Lto_ring_3
