/* Runs an ELF file on simavr's ATmega328P at 16 MHz, with its UART on standard input and output. */
#include <poll.h>
#include <stdbool.h>
#include <unistd.h>

#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#define UART(avr, line) avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), line)

static bool has_room;

static void on_output(avr_irq_t *irq, uint32_t value, void *data)
{
    const uint8_t byte = (uint8_t)value;
    if (write(STDOUT_FILENO, &byte, 1) != 1) {
        _exit(1);
    }
}

static void on_flow_control(avr_irq_t *irq, uint32_t value, void *room)
{
    has_room = room != NULL;
}

int main(int argc, char **argv)
{
    static elf_firmware_t firmware;
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    uint32_t flags = 0;
    uint8_t byte;

    if (argc != 2 || elf_read_firmware(argv[1], &firmware) != 0) {
        return 2;
    }
    firmware.frequency = 16000000;
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(UART(avr, UART_IRQ_OUTPUT), on_output, NULL);
    avr_irq_register_notify(UART(avr, UART_IRQ_OUT_XON), on_flow_control, avr);
    avr_irq_register_notify(UART(avr, UART_IRQ_OUT_XOFF), on_flow_control, NULL);
    for (unsigned count = 0; avr_run(avr) == cpu_Running; count++) {
        if (count % 512 == 0 && has_room && poll(&input, 1, 0) > 0) {
            if (read(STDIN_FILENO, &byte, 1) != 1) {
                return 0;
            }
            avr_raise_irq(UART(avr, UART_IRQ_INPUT), byte);
        }
    }
    return 1;
}
