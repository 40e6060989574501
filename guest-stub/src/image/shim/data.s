# The shim's tables and stacks. They share no page with code, since an emulator must translate
# code again after each write near it.

.set CODE32_DESCRIPTOR, 0x00CF9B000000FFFF
.set CODE64_DESCRIPTOR, 0x00AF9B000000FFFF
.set DATA_DESCRIPTOR, 0x00CF93000000FFFF
.set RING_3, 3 << 45

.globl frame, default_idt, client_gdt32, client_gdt64, firmware_idt

.balign 4096
firmware_gdt:
    .quad 0, CODE32_DESCRIPTOR, CODE64_DESCRIPTOR, DATA_DESCRIPTOR
    .quad 0, DATA_DESCRIPTOR | RING_3, CODE64_DESCRIPTOR | RING_3
    .org firmware_gdt + {TASK}
    .short .Ltask_end - 1 - task, task - image_start, 0x8900, 0
    .quad 0

client_gdt32:
    .quad 0, 0, CODE32_DESCRIPTOR, DATA_DESCRIPTOR
client_gdt64:
    .quad 0, 0, CODE64_DESCRIPTOR, DATA_DESCRIPTOR

# The stacks are in the order of `descriptors::Stack`.
task:
    .long 0
    .quad ring_3_frame + 40, 0, 0, 0
client_stack_pointer:
    .quad .Lclient_stack_top - image_start, fault_stack_top, .Lnmi_stack_top, 0, 0, 0, 0, 0
    .short 0, .Lport_bitmap - task

firmware_gdtr:
    .short {TASK} + 15
    .quad firmware_gdt - image_start
firmware_idtr:
    .short 4095
    .quad firmware_idt
far_long_mode:
    .long long_mode - image_start
    .short {CODE}
far_leave_plain:
    .long .Lleave_plain - image_start
    .short CODE32
far_leave:
    .long .Lleave - image_start
    .short CODE32
far_rejoin:
    .long .Lrejoin - image_start
    .short {CODE}
.balign 8
firmware_cr3:
    .quad 0
landing:
    .quad 0

.balign 16
    .space 128
.Lnmi_stack_top:
    .space 128 + 8
# At first, the way into `main`, with interrupts off.
ring_3_frame:
    .quad {main}, USER_CODE, 2, stack_top - 8, USER_DATA
    .space 256
.Lclient_stack_top:
frame:
    .space {FRAME_SIZE}

.balign 4096
default_idt:
    .space 4096

# Opens every port to ring 3. IOPL would be simpler, but not every host keeps it.
.Lport_bitmap:
    .space 8192
    .byte 0xFF
.Ltask_end:

.org image_start + {SHIM_SIZE}
first_root:
    .quad first_gigabytes - image_start + 0x27
.balign 4096
first_gigabytes:
    .quad first_identity - image_start + 0x27, first_identity - image_start + 0x27
    .org first_gigabytes + ({BASE} >> 30) * 8
    .quad first_firmware - image_start + 0x27
.balign 4096
first_identity:
    .space 4096
first_firmware:
    .space 4096

.pushsection .bss.shim, "aw", @nobits
.balign 4096
firmware_idt:
    .space 4096
    .space 64 * 1024
fault_stack_top:
.popsection
