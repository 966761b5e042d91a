/* What the stand-ins share: a clock that runs only while the sample waits, and a serial line.
 * Standard input arrives after half a second. After one second the program ends. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static int64_t board_us;

/* The next byte that has arrived, or EOF. */
static inline int board_read(void)
{
    return board_us < 500000 ? EOF : getchar();
}

static inline bool board_readable(void)
{
    return ungetc(board_read(), stdin) != EOF;
}

/* Sleep in whole ticks, until a byte has arrived or the time is over. */
static inline void board_wait(int64_t us, int64_t tick)
{
    for (const int64_t end = board_us + us; board_us < end && !board_readable();) {
        board_us += tick;
    }
    if (board_us > 1000000) {
        exit(0);
    }
}

/* One queue of bytes. */
static uint8_t board_queue[4096];
static size_t board_queue_in, board_queue_out;

static inline bool board_put(const void *byte)
{
    board_queue[board_queue_in++] = *(const uint8_t *)byte;
    return true;
}

static inline bool board_take(void *byte)
{
    if (board_queue_out == board_queue_in) {
        return false;
    }
    *(uint8_t *)byte = board_queue[board_queue_out++];
    return true;
}

#endif
