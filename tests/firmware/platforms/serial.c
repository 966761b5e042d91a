/* The board of the matrix's cells that have no image: an AVR's first UART, or standard streams. */
#include "estimesh_board.h"

#if defined(__AVR__)
#include <avr/io.h>

void estimesh_board_init(void)
{
    UCSR0B = 1 << RXEN0 | 1 << TXEN0;
}

uint8_t estimesh_board_read(void)
{
    loop_until_bit_is_set(UCSR0A, RXC0);
    return UDR0;
}

void estimesh_board_write(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

#else
#include <stdio.h>
#include <stdlib.h>

void estimesh_board_init(void) {}

uint8_t estimesh_board_read(void)
{
    fflush(stdout);
    const int byte = getchar();
    if (byte == EOF) {
        exit(0);
    }
    return (uint8_t)byte;
}

void estimesh_board_write(uint8_t byte)
{
    putchar(byte);
}

#endif
