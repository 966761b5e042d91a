/* Raspberry Pi Pico (RP2040), run from its 12 MHz crystal. UART 0 sends on GP0 and hears on GP1. */
#include "estimesh_board.h"

#define CLK_REF_CTRL ESTIMESH_REGISTER(0x40008030u)
#define CLK_REF_DIV ESTIMESH_REGISTER(0x40008034u)
#define CLK_REF_SELECTED ESTIMESH_REGISTER(0x40008038u)
#define CLK_SYS_CTRL ESTIMESH_REGISTER(0x4000803Cu)
#define CLK_SYS_DIV ESTIMESH_REGISTER(0x40008040u)
#define CLK_SYS_SELECTED ESTIMESH_REGISTER(0x40008044u)
#define CLK_PERI_CTRL ESTIMESH_REGISTER(0x40008048u)

#define RESETS_RESET ESTIMESH_REGISTER(0x4000C000u)
#define RESETS_DONE ESTIMESH_REGISTER(0x4000C008u)

#define GPIO0_CTRL ESTIMESH_REGISTER(0x40014004u)
#define GPIO1_CTRL ESTIMESH_REGISTER(0x4001400Cu)
#define GPIO1_PAD ESTIMESH_REGISTER(0x4001C008u)

#define XOSC_CTRL ESTIMESH_REGISTER(0x40024000u)
#define XOSC_STATUS ESTIMESH_REGISTER(0x40024004u)
#define XOSC_STARTUP ESTIMESH_REGISTER(0x4002400Cu)

#define UART_DR ESTIMESH_REGISTER(0x40034000u)
#define UART_FR ESTIMESH_REGISTER(0x40034018u)
#define UART_IBRD ESTIMESH_REGISTER(0x40034024u)
#define UART_FBRD ESTIMESH_REGISTER(0x40034028u)
#define UART_LCR_H ESTIMESH_REGISTER(0x4003402Cu)
#define UART_CR ESTIMESH_REGISTER(0x40034030u)

#define CRYSTAL_HZ 12000000u
#define XOSC_STABLE 0x80000000u
#define FROM_XOSC 2u
#define UNDIVIDED 0x100u
#define BLOCKS ((1u << 5) | (1u << 8) | (1u << 22)) /* IO_BANK0, PADS_BANK0 and UART0 */
#define FUNCTION_UART 2u
#define RX_EMPTY 0x10u
#define TX_FULL 0x20u
#define DIVISOR_64THS ((4u * CRYSTAL_HZ + 115200u / 2u) / 115200u)

static void start_clocks(void)
{
    XOSC_STARTUP = 10u * (CRYSTAL_HZ / 1000u) / 256u; /* 10 ms, which suits a slow crystal too */
    XOSC_CTRL = (0xFABu << 12) | 0xAA0u;              /* enable, for 1 to 15 MHz */
    while ((XOSC_STATUS & XOSC_STABLE) == 0u) {
    }
    /* Only the glitchless selectors are switched: the boot ROM may have left a PLL in use. */
    CLK_SYS_CTRL &= ~1u; /* from clk_ref */
    while ((CLK_SYS_SELECTED & 1u) == 0u) {
    }
    CLK_REF_CTRL = (CLK_REF_CTRL & ~3u) | FROM_XOSC;
    while ((CLK_REF_SELECTED & (1u << FROM_XOSC)) == 0u) {
    }
    CLK_REF_DIV = UNDIVIDED;
    CLK_SYS_DIV = UNDIVIDED;
    CLK_PERI_CTRL = 1u << 11; /* enable, from clk_sys */
}

void estimesh_board_init(void)
{
    start_clocks(); /* first, as the UART leaves reset only while clk_peri runs */
    RESETS_RESET |= BLOCKS;
    RESETS_RESET &= ~BLOCKS;
    while ((RESETS_DONE & BLOCKS) != BLOCKS) {
    }
    UART_IBRD = DIVISOR_64THS / 64u;
    UART_FBRD = DIVISOR_64THS % 64u;
    UART_LCR_H = 0x70u; /* 8 bits, with FIFOs; this write also latches the divisor */
    UART_CR = 0x301u;   /* enable, transmit and receive */
    GPIO1_PAD = 0x5Au;  /* input, pulled up: an open line is idle */
    GPIO0_CTRL = FUNCTION_UART;
    GPIO1_CTRL = FUNCTION_UART;
}

uint8_t estimesh_board_read(void)
{
    while ((UART_FR & RX_EMPTY) != 0u) {
    }
    return (uint8_t)UART_DR;
}

void estimesh_board_write(uint8_t byte)
{
    while ((UART_FR & TX_FULL) != 0u) {
    }
    UART_DR = byte;
}
