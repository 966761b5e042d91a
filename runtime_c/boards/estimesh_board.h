/* What a board port provides: a UART at 115200 baud, 8 data bits, no parity, 1 stop bit. */
#ifndef ESTIMESH_BOARD_H
#define ESTIMESH_BOARD_H

#include <stdint.h>

/* A 32-bit peripheral register. */
#define ESTIMESH_REGISTER(address) (*(volatile uint32_t *)(address))

/* Start the clocks, the pins and the UART. Called once, first thing in main. */
void estimesh_board_init(void);

/* Wait for a byte from the UART. */
uint8_t estimesh_board_read(void);

/* Send a byte, waiting for room if need be. */
void estimesh_board_write(uint8_t byte);

#endif
