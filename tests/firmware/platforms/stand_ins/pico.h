/* As much of the Pico SDK as the sample uses. */
#pragma once
#include "board.h"

typedef int queue_t;
enum { uart1, UART1_IRQ, GPIO_FUNC_UART };
static void (*pico_handler)(void);
static int pico_enables;

#define panic(message) (fputs(message, stderr), exit(1))
static inline void stdio_init_all(void) {}
static inline uint64_t time_us_64(void) { return (uint64_t)board_us; }
static inline int64_t make_timeout_time_us(uint64_t us) { return board_us + (int64_t)us; }
static inline bool best_effort_wfe_or_timeout(int64_t end)
{
    board_wait(end - board_us, 1);
    if (pico_enables == 2) {
        pico_handler();
    }
    return board_us >= end;
}

static inline void queue_init(queue_t *queue, unsigned size, unsigned count) {}
static inline bool queue_is_empty(queue_t *queue) { return board_queue_in == board_queue_out; }
static inline bool queue_try_add(queue_t *queue, const void *data) { return board_put(data); }
static inline bool queue_try_remove(queue_t *queue, void *data) { return board_take(data); }

static inline void gpio_set_function(unsigned pin, int function) {}
static inline void irq_set_exclusive_handler(int irq, void (*handler)(void)) { pico_handler = handler; }
static inline void irq_set_enabled(int irq, bool enabled) { pico_enables += enabled; }
static inline void uart_init(int uart, unsigned baud) {}
static inline void uart_set_irq_enables(int uart, bool rx, bool tx) { pico_enables += rx; }
static inline bool uart_is_readable(int uart) { return board_readable(); }
static inline char uart_getc(int uart) { return (char)board_read(); }
static inline void uart_write_blocking(int uart, const uint8_t *data, size_t size)
{
    fwrite(data, 1, size, stdout);
}
