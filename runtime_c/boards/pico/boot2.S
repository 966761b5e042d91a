/* The RP2040's second-stage boot loader. The ROM runs a copy of it in SRAM, so nothing here may
 * depend on its own address. It maps the flash with the serial read command 03h, which every flash
 * chip knows, and enters the image through its vector table.
 */
    .syntax unified
    .thumb

    .equ SSI, 0x18000000
    .equ CTRLR0, 0x00
    .equ CTRLR1, 0x04
    .equ SSIENR, 0x08
    .equ BAUDR, 0x14
    .equ SPI_CTRLR0, 0xF4
    .equ VTOR, 0xE000ED08
    .equ VECTORS, 0x10000100

    .section .boot2, "ax"
    adr r7, constants
    ldm r7!, {r0-r5}

    movs r6, #0
    str r6, [r0, #SSIENR]   /* it takes settings only while it is off */
    str r6, [r0, #CTRLR1]   /* one data frame per transfer */
    str r1, [r0, #CTRLR0]
    str r3, [r2]
    movs r6, #4
    str r6, [r0, #BAUDR]    /* a quarter of the system clock */
    movs r6, #1
    str r6, [r0, #SSIENR]

    str r5, [r4]
    ldm r5!, {r0, r1}       /* the first read of flash: stack pointer and reset handler */
    msr msp, r0
    bx r1

    .balign 4
constants:
    .word SSI
    .word (31 << 16) | (3 << 8)                 /* 32-bit frames; send an address, then read */
    .word SSI + SPI_CTRLR0
    .word (0x03 << 24) | (2 << 8) | (6 << 2)    /* command 03h in 8 bits, address in 24 */
    .word VTOR
    .word VECTORS

    .org 252
    .word 0                 /* the CRC, filled in after linking */
