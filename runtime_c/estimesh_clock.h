/* estimesh runtime: the Round-Robin clock.
 *
 * Polls fall on steps 0, POLL_EVERY, 2 POLL_EVERY, ... and read the first neighbour, then the last,
 * and on backwards. A poll's frame acts LATENCY - 1 steps after it. Until then it waits in a box.
 * There are two boxes, for even and odd polls, if a frame can come before the last one has acted.
 *
 * This header, and those that include it, are part of one node's source. They read the settings at
 * the top of that file.
 */
#ifndef ESTIMESH_CLOCK_H
#define ESTIMESH_CLOCK_H

#include "estimesh_compiler.h"

/* Flags of the clock, beside ESTIMESH_JOINING. While any is set, calls leave their short paths. */
#define ESTIMESH_BUSY 0x01u      /* something is counted, or a status flag lasts */
#define ESTIMESH_HALFWAY 0x02u   /* between _correct and _predict */
#define ESTIMESH_DISCARDED 0x04u /* _correct reset the node, so there is nothing to predict from */

/* In place of a slot. */
#define ESTIMESH_NO_SLOT ESTIMESH_NEIGHBOURS

/* Sums and differences of counters, which are below WRAP. */
static inline uint32_t estimesh_plus(uint32_t a, uint32_t b)
{
    return ((a + b) < ESTIMESH_WRAP) ? (a + b) : ((a + b) - ESTIMESH_WRAP);
}

static inline uint32_t estimesh_minus(uint32_t a, uint32_t b)
{
    return (a >= b) ? (a - b) : ((a + ESTIMESH_WRAP) - b);
}

ESTIMESH_INLINE void estimesh_lower(ESTIMESH_NODE *f, unsigned flags)
{
    f->clock.flags = (uint16_t)(f->clock.flags & ~flags);
}

ESTIMESH_INLINE void estimesh_raise(ESTIMESH_NODE *f, unsigned flags)
{
    f->clock.flags = (uint16_t)(f->clock.flags | flags);
}

/* Steps until the next poll. */
ESTIMESH_INLINE uint32_t estimesh_wait(const ESTIMESH_NODE *f)
{
#if ESTIMESH_POLL_EVERY > 1u
    return f->clock.wait;
#else
    (void)f;
    return 0u;
#endif
}

/* The slot of the next poll. */
ESTIMESH_INLINE size_t estimesh_next_slot(const ESTIMESH_NODE *f)
{
#if ESTIMESH_NEIGHBOURS > 1u
    return f->clock.slot;
#else
    (void)f;
    return 0u;
#endif
}

/* The box of the next poll. */
ESTIMESH_INLINE size_t estimesh_next_box(const ESTIMESH_NODE *f)
{
#if ESTIMESH_BOXES < 2u
    (void)f;
    return 0u;
#elif ESTIMESH_POLL_EVERY > 1u
    return f->box;
#else
    return (size_t)f->clock.step & 1u;
#endif
}

#if ESTIMESH_NEIGHBOURS > 0u
/* The slot of the poll after the next. */
ESTIMESH_INLINE size_t estimesh_slot_after(const ESTIMESH_NODE *f)
{
    size_t slot = estimesh_next_slot(f);
#if ESTIMESH_NEIGHBOURS > 1u
    slot = ((slot == 0u) ? ESTIMESH_NEIGHBOURS : slot) - 1u;
#endif
#if (ESTIMESH_WRAP % (ESTIMESH_POLL_EVERY * ESTIMESH_NEIGHBOURS)) != 0u
    if ((f->clock.step + estimesh_wait(f)) == (ESTIMESH_WRAP - ESTIMESH_POLL_EVERY)) {
        slot = 0u;
    }
#endif
    return slot;
}

/* Whether the box holds a frame that is fit for use. */
ESTIMESH_INLINE bool estimesh_came(const ESTIMESH_NODE *f, size_t box)
{
    return f->clock.full[box];
}

#if ESTIMESH_POLL_EVERY > 1u
/* Whether a poll's frame acts on this step. */
ESTIMESH_INLINE bool estimesh_acts(const ESTIMESH_NODE *f)
{
    return f->clock.wait == ((ESTIMESH_POLL_EVERY - (ESTIMESH_LATENCY - 1u)) % ESTIMESH_POLL_EVERY);
}
#endif

/* The box of that frame, and below its slot. */
ESTIMESH_INLINE size_t estimesh_acting_box(const ESTIMESH_NODE *f)
{
#if ESTIMESH_LATENCY > 1u
    return estimesh_next_box(f) ^ (ESTIMESH_BOXES - 1u);
#else
    return estimesh_next_box(f);
#endif
}

/* ESTIMESH_NO_SLOT if the estimate or the clock was replaced since the poll. */
ESTIMESH_INLINE size_t estimesh_acting_slot(const ESTIMESH_NODE *f)
{
#if ESTIMESH_LATENCY > 1u
    return f->pending;
#else
    return estimesh_next_slot(f);
#endif
}
#endif

#if ESTIMESH_NEIGHBOURS > 0u
/* A poll's frame has acted, or has not come in time. */
ESTIMESH_INLINE void estimesh_end_poll(ESTIMESH_NODE *f)
{
    f->clock.full[estimesh_acting_box(f)] = false;
#if ESTIMESH_LATENCY > 1u
    f->pending = ESTIMESH_NO_SLOT;
#endif
}

/* A poll falls on this step, so the next becomes the one that is awaited. */
ESTIMESH_INLINE void estimesh_pass_poll(ESTIMESH_NODE *f)
{
#if ESTIMESH_LATENCY > 1u
    f->pending = (uint8_t)estimesh_next_slot(f);
#endif
#if (ESTIMESH_BOXES > 1u) && (ESTIMESH_POLL_EVERY > 1u)
    f->box ^= 1u;
#endif
#if ESTIMESH_NEIGHBOURS > 1u
    f->clock.slot = (uint8_t)estimesh_slot_after(f);
#else
    (void)f;
#endif
}
#endif

/* Count one step. */
ESTIMESH_INLINE void estimesh_advance(ESTIMESH_NODE *f)
{
#if ESTIMESH_POLL_EVERY > 1u
    const uint32_t wait = f->clock.wait;
#if ESTIMESH_NEIGHBOURS > 0u
    if (estimesh_acts(f)) {
        estimesh_end_poll(f);
    }
    if (wait == 0u) {
        estimesh_pass_poll(f);
    }
#endif
    f->clock.wait = ((wait == 0u) ? ESTIMESH_POLL_EVERY : wait) - 1u;
#elif ESTIMESH_NEIGHBOURS > 0u
    estimesh_end_poll(f);
    estimesh_pass_poll(f);
#endif
    const uint32_t step = f->clock.step + 1u;
    f->clock.step = ESTIMESH_RARELY(step == ESTIMESH_WRAP) ? 0u : step;
}

/* Go to a step below WRAP, and drop any frame that waits. */
ESTIMESH_SELDOM void estimesh_restart_clock(ESTIMESH_NODE *f, uint32_t step)
{
    const uint32_t poll = (step + (ESTIMESH_POLL_EVERY - 1u)) / ESTIMESH_POLL_EVERY;
    f->clock.step = step;
    f->clock.wait = (poll * ESTIMESH_POLL_EVERY) - step;
    f->clock.slot = 0u;
#if ESTIMESH_NEIGHBOURS > 1u
    if ((poll * ESTIMESH_POLL_EVERY) < ESTIMESH_WRAP) {
        f->clock.slot = (uint8_t)((ESTIMESH_NEIGHBOURS - 1u) -
                                  ((poll + (ESTIMESH_NEIGHBOURS - 1u)) % ESTIMESH_NEIGHBOURS));
    }
#endif
#if (ESTIMESH_BOXES > 1u) && (ESTIMESH_POLL_EVERY > 1u)
    f->box = (uint8_t)(poll & 1u);
#endif
#if (ESTIMESH_NEIGHBOURS > 0u) && (ESTIMESH_LATENCY > 1u)
    f->pending = ESTIMESH_NO_SLOT;
#endif
#if (ESTIMESH_NEIGHBOURS > 0u) && defined(ESTIMESH_TRACKED)
    f->marks[0] = 0u;
    f->marks[1] = 0u;
#endif
    f->clock.full[0] = false;
    f->clock.full[1] = false;
}

/* Take up another count. */
static inline void estimesh_jump(ESTIMESH_NODE *f, uint32_t step)
{
#if ESTIMESH_LATENCY > 1u
    /* Firmware with a time base of its own may set the same step again while a frame is awaited. */
    if (step != f->clock.step) {
        estimesh_restart_clock(f, step);
    }
#else
    estimesh_restart_clock(f, step);
#endif
    estimesh_lower(f, ESTIMESH_JOINING);
}

#endif
