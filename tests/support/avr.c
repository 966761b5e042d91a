/* An AVR in simavr at 16 MHz, as a library for avr.py. It runs only when it is told to. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>

#define UART(avr, line) avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), line)

typedef struct {
    avr_t *avr;
    bool has_room;
    unsigned lowest_stack;
    uint8_t *sent;
    size_t count;
} chip_t;

static void on_output(avr_irq_t *irq, uint32_t value, void *chip)
{
    ((chip_t *)chip)->sent[((chip_t *)chip)->count++] = (uint8_t)value;
}

static void on_room(avr_irq_t *irq, uint32_t value, void *chip)
{
    ((chip_t *)chip)->has_room = true;
}

static void on_full(avr_irq_t *irq, uint32_t value, void *chip)
{
    ((chip_t *)chip)->has_room = false;
}

chip_t *chip_new(const char *name, uint8_t *flash, uint32_t size, uint32_t start)
{
    chip_t *chip = calloc(1, sizeof(*chip));
    avr_t *avr = chip->avr = avr_make_mcu_by_name(name);
    uint32_t flags = 0;

    avr_init(avr);
    avr->frequency = 16000000;
    avr_loadcode(avr, flash, size, 0);
    avr->pc = start;
    avr->codeend = avr->flashend;
    chip->lowest_stack = avr->ramend;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(UART(avr, UART_IRQ_OUTPUT), on_output, chip);
    avr_irq_register_notify(UART(avr, UART_IRQ_OUT_XON), on_room, chip);
    avr_irq_register_notify(UART(avr, UART_IRQ_OUT_XOFF), on_full, chip);
    return chip;
}

/* Run for so many cycles, and feed the UART from `in` as it has room. `*length` becomes the number
 * of bytes that it took. Returns how many it sent into `out`, or -1 after a crash. */
long chip_run(chip_t *chip, uint64_t cycles, const uint8_t *in, size_t *length, uint8_t *out)
{
    avr_t *avr = chip->avr;
    const uint64_t end = avr->cycle + cycles;
    unsigned last = 0, steady = 0;
    size_t taken = 0;

    chip->sent = out;
    chip->count = 0;
    while (avr->cycle < end) {
        if (avr_run(avr) != cpu_Running) {
            return -1;
        }
        if (taken < *length && chip->has_room) {
            avr_raise_irq(UART(avr, UART_IRQ_INPUT), in[taken++]);
        }
        /* The stack pointer is written in halves, so a value counts only once it has lasted. */
        const unsigned stack = avr->data[R_SPL] | avr->data[R_SPH] << 8;
        steady = stack == last ? steady + 1 : 0;
        last = stack;
        if (steady == 3 && stack < chip->lowest_stack) {
            chip->lowest_stack = stack;
        }
    }
    *length = taken;
    return (long)chip->count;
}

unsigned chip_stack(const chip_t *chip)
{
    return chip->avr->ramend - chip->lowest_stack;
}
