/* As much of ESP-IDF as the sample uses. */
#pragma once
#include "board.h"

#define configTICK_RATE_HZ CONFIG_FREERTOS_HZ
#define pdPASS 1
#define ESP_ERROR_CHECK(call) do { if ((call) != 0) { abort(); } } while (0)
#define ESP_LOGE(tag, message) fputs(tag ": " message, stderr)

typedef uint32_t TickType_t;
typedef struct { int baud_rate, data_bits, parity, stop_bits, flow_ctrl, source_clk; } uart_config_t;
enum { UART_PIN_NO_CHANGE = -1, UART_NUM_1 = 1, UART_DATA_8_BITS, UART_PARITY_DISABLE };
enum { UART_STOP_BITS_1, UART_HW_FLOWCTRL_DISABLE, UART_SCLK_DEFAULT };

static inline int64_t esp_timer_get_time(void) { return board_us; }
static inline void vTaskDelete(void *task) { exit(1); }
static inline int xTaskCreate(void (*entry)(void *), const char *name, uint32_t stack,
                              void *argument, unsigned priority, void **task)
{
    entry(argument);
    abort(); /* a task may not return */
}

/* The driver refuses a buffer that is no larger than the hardware's. */
static inline int uart_driver_install(int port, int rx, int tx, int events, void *queue, int flags)
{
    return rx <= 128;
}
static inline int uart_param_config(int port, const uart_config_t *config) { return 0; }
/* GPIO 6 to 11 lead to an ESP32's flash, and UART 1 starts on two of them. */
static inline int uart_set_pin(int port, int tx, int rx, int rts, int cts)
{
    return tx < 0 || rx < 0 || (tx >= 6 && tx <= 11) || (rx >= 6 && rx <= 11);
}
static inline int uart_write_bytes(int port, const void *data, size_t size)
{
    return (int)fwrite(data, 1, size, stdout);
}
static inline int uart_read_bytes(int port, void *data, uint32_t size, TickType_t ticks)
{
    const int64_t tick = 1000000 / configTICK_RATE_HZ;
    static int spins;
    spins = ticks ? 0 : spins + 1;
    if (spins > 1000) {
        abort(); /* the watchdog */
    }
    board_wait(ticks * tick, tick);
    return board_readable() ? (int)fread(data, 1, size, stdin) : 0;
}

void app_main(void);
int main(void) { app_main(); }
