/* BBC micro:bit v1 (nRF51822). The UART goes to the interface chip, and so to USB. */
#include "estimesh_board.h"

#define CLOCK_HFCLKSTART ESTIMESH_REGISTER(0x40000000u)
#define CLOCK_HFCLKSTARTED ESTIMESH_REGISTER(0x40000100u)

#define UART_STARTRX ESTIMESH_REGISTER(0x40002000u)
#define UART_STARTTX ESTIMESH_REGISTER(0x40002008u)
#define UART_RXDRDY ESTIMESH_REGISTER(0x40002108u)
#define UART_TXDRDY ESTIMESH_REGISTER(0x4000211Cu)
#define UART_ENABLE ESTIMESH_REGISTER(0x40002500u)
#define UART_PSELTXD ESTIMESH_REGISTER(0x4000250Cu)
#define UART_PSELRXD ESTIMESH_REGISTER(0x40002514u)
#define UART_RXD ESTIMESH_REGISTER(0x40002518u)
#define UART_TXD ESTIMESH_REGISTER(0x4000251Cu)
#define UART_BAUDRATE ESTIMESH_REGISTER(0x40002524u)

#define GPIO_OUTSET ESTIMESH_REGISTER(0x50000508u)
#define GPIO_PIN_CNF(pin) ESTIMESH_REGISTER(0x50000700u + 4u * (pin))

#define TX_PIN 24u
#define RX_PIN 25u

void estimesh_board_init(void)
{
    /* The internal oscillator is too inexact for a UART, so start the crystal. */
    CLOCK_HFCLKSTART = 1u;
    while (CLOCK_HFCLKSTARTED == 0u) {
    }
    GPIO_OUTSET = 1u << TX_PIN;
    GPIO_PIN_CNF(TX_PIN) = 0x3u; /* output */
    GPIO_PIN_CNF(RX_PIN) = 0xCu; /* input, pulled up */
    UART_PSELTXD = TX_PIN;
    UART_PSELRXD = RX_PIN;
    UART_BAUDRATE = 0x01D7E000u; /* 115200 */
    UART_ENABLE = 4u;
    UART_STARTRX = 1u;
    UART_STARTTX = 1u;
}

uint8_t estimesh_board_read(void)
{
    while (UART_RXDRDY == 0u) {
    }
    UART_RXDRDY = 0u; /* before the read, which raises it again if more bytes wait */
    return (uint8_t)UART_RXD;
}

void estimesh_board_write(uint8_t byte)
{
    UART_TXDRDY = 0u;
    UART_TXD = byte;
    while (UART_TXDRDY == 0u) {
    }
}
