/* The boot ROM runs the first 256 bytes of flash, if their last four are the CRC of the rest. */
MEMORY
{
    BOOT2 (rx) : ORIGIN = 0x10000000, LENGTH = 256
    FLASH (rx) : ORIGIN = 0x10000100, LENGTH = 2M - 256
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 264K
}

SECTIONS
{
    .boot2 : { KEEP(*(.boot2)) } > BOOT2
}
