/* The firmware's image. The shim comes first, because the processor starts at the first byte. */

ENTRY(image_start)

SECTIONS {
    . = 0x200000000;
    .shim : { KEEP(*(.shim.entry)) KEEP(*(.shim.text)) KEEP(*(.shim.data)) }
    .text ALIGN(4K) : { *(.text .text.*) }
    .rodata : { *(.rodata .rodata.*) }
    .data ALIGN(4K) : { *(.data .data.*) }
    .got : { *(.got .got.*) }
    .bss : { *(.bss .bss.*) *(COMMON) }

    /DISCARD/ : { *(.eh_frame .eh_frame_hdr .gcc_except_table* .note.* .comment) }
}
