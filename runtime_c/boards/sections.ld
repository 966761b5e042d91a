/* Follows a board's board.ld, which declares the regions FLASH and RAM. */
SECTIONS
{
    .text : {
        KEEP(*(.start))
        *(.text .text.* .rodata .rodata.* .srodata .srodata.*)
        . = ALIGN(4);
    } > FLASH

    /* Position-independent code finds its variables through this table. */
    .got : ALIGN(4) {
        estimesh_got = .;
        *(.got.plt .got)
    } > FLASH

    .data : ALIGN(4) {
        estimesh_data_start = .;
        *(.data .data.* .sdata .sdata.*)
        . = ALIGN(4);
        estimesh_data_end = .;
    } > RAM AT > FLASH

    .bss (NOLOAD) : ALIGN(8) {
        estimesh_bss_start = .;
        *(.bss .bss.* .sbss .sbss.* COMMON)
        . = ALIGN(4);
        estimesh_bss_end = .;
    } > RAM AT > RAM

    /* A support library's debugging data names the folder that the compiler is installed in. */
    /DISCARD/ : { *(.ARM.exidx* .ARM.extab* .eh_frame* .note* .debug*) }
}

estimesh_data_image = LOADADDR(.data);
estimesh_stack_top = ORIGIN(RAM) + LENGTH(RAM);
ASSERT(estimesh_bss_end + 2K <= estimesh_stack_top, "this node leaves the board under 2 KB of stack")
