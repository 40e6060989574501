/* The firmware's image. The shim comes first, because the processor starts at the first byte. */

ENTRY(image_start)

SECTIONS {
    . = 0x200000000; /* plan::BASE */
    .shim : { KEEP(*(.shim)) }
    .text ALIGN(4K) : { *(.text .text.*) }
    .rodata : { *(.rodata .rodata.*) }
    .fixups ALIGN(8) : {
        fixups_start = .;
        KEEP(*(.fixups))
        fixups_end = .;
    }
    .data ALIGN(4K) : { *(.data .data.*) }
    .got : { *(.got .got.*) }
    .bss : { *(.bss .bss.*) *(COMMON) }

    image_end = ALIGN(4K);
    stack_top = image_end + 4K + 2M; /* as plan::Plan lays it out */
    ASSERT(stack_top - image_start <= 10M, "the image leaves too little of the smallest machine")

    /DISCARD/ : { *(.eh_frame .eh_frame_hdr .gcc_except_table* .note.* .comment) }
}
