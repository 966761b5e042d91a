/* Arm MPS2 with the AN386 image (Cortex-M4F at 25 MHz), on UART 0. */
#include "estimesh_board.h"

#define UART_DATA ESTIMESH_REGISTER(0x40004000u)
#define UART_STATE ESTIMESH_REGISTER(0x40004004u)
#define UART_CTRL ESTIMESH_REGISTER(0x40004008u)
#define UART_BAUDDIV ESTIMESH_REGISTER(0x40004010u)

#define TX_FULL 0x1u
#define RX_FULL 0x2u

void estimesh_board_init(void)
{
    UART_BAUDDIV = 25000000u / 115200u;
    UART_CTRL = 0x3u; /* transmit and receive */
}

uint8_t estimesh_board_read(void)
{
    while ((UART_STATE & RX_FULL) == 0u) {
    }
    return (uint8_t)UART_DATA;
}

void estimesh_board_write(uint8_t byte)
{
    while ((UART_STATE & TX_FULL) != 0u) {
    }
    UART_DATA = byte;
}
