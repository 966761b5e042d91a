/* A plain RV32 machine with a 16550 UART, as QEMU's "virt". */
#include "estimesh_board.h"

#define UART(offset) (*(volatile uint8_t *)(0x10000000u + (offset)))
#define UART_DATA UART(0u)
#define UART_DIVISOR_LOW UART(0u)
#define UART_DIVISOR_HIGH UART(1u)
#define UART_FIFO_CONTROL UART(2u)
#define UART_LINE_CONTROL UART(3u)
#define UART_LINE_STATUS UART(5u)

#define DATA_READY 0x01u
#define TX_EMPTY 0x20u

void estimesh_board_init(void)
{
    UART_LINE_CONTROL = 0x80u; /* the first two registers are now the divisor */
    UART_DIVISOR_LOW = 3686400u / 16u / 115200u;
    UART_DIVISOR_HIGH = 0u;
    UART_LINE_CONTROL = 0x03u; /* 8 bits */
    UART_FIFO_CONTROL = 0xC1u; /* enabled, at full depth */
    (void)UART_DATA;           /* or QEMU stops receiving, if a byte came before that */
}

uint8_t estimesh_board_read(void)
{
    while ((UART_LINE_STATUS & DATA_READY) == 0u) {
    }
    return UART_DATA;
}

void estimesh_board_write(uint8_t byte)
{
    while ((UART_LINE_STATUS & TX_EMPTY) == 0u) {
    }
    UART_DATA = byte;
}
