/* As much of Zephyr's kernel and UART interface as the sample uses, with 10,000 ticks a second. */
#pragma once
#include "board.h"

struct device {
    void (*callback)(const struct device *, void *);
    bool enabled;
};
static struct device zephyr_console;
#define DT_CHOSEN(name) name
#define DEVICE_DT_GET(node) (&node)
#define printk(...) fprintf(stderr, __VA_ARGS__)
#define K_MSGQ_DEFINE(name, size, count, align) static int name
#define K_THREAD_DEFINE(name, stack, entry, a, b, c, priority, options, delay) \
    int main(void) { entry(a, b, c); return 1; } \
    const size_t name##_stack = stack

typedef struct { int64_t us; } k_timeout_t;
#define K_USEC(us) ((k_timeout_t){us})
#define K_NO_WAIT K_USEC(0)

static inline int64_t k_uptime_ticks(void) { return board_us / 100; }
static inline uint64_t k_ticks_to_us_floor64(uint64_t ticks) { return 100 * ticks; }
static inline int k_msgq_put(int *queue, const void *data, k_timeout_t t) { return !board_put(data); }
static inline int k_msgq_get(int *queue, void *data, k_timeout_t timeout)
{
    if (board_take(data)) {
        return 0;
    }
    board_wait(timeout.us, 100);
    if (zephyr_console.enabled) {
        zephyr_console.callback(&zephyr_console, NULL);
    }
    return board_take(data) ? 0 : -11;
}

static inline bool device_is_ready(const struct device *device) { return true; }
static inline int uart_irq_callback_set(const struct device *device,
                                        void (*callback)(const struct device *, void *))
{
    zephyr_console.callback = callback;
    return 0;
}
static inline void uart_irq_rx_enable(const struct device *device) { zephyr_console.enabled = true; }
static inline int uart_irq_update(const struct device *device) { return 1; }
static inline int uart_irq_rx_ready(const struct device *device) { return board_readable(); }
static inline int uart_fifo_read(const struct device *device, uint8_t *data, int size)
{
    *data = (uint8_t)board_read();
    return 1;
}
static inline void uart_poll_out(const struct device *device, unsigned char byte) { putchar(byte); }
