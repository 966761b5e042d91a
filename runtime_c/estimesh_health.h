/* estimesh runtime: how far a node trusts its estimate, and what it tells its neighbours of that.
 * A countdown is only ever raised, and falls by one each step. */
#ifndef ESTIMESH_HEALTH_H
#define ESTIMESH_HEALTH_H

#include "estimesh_clock.h"
#include "estimesh_frame.h"

/* A neighbour is silent after so many of its polls were missed in a row. */
#define ESTIMESH_SILENT_POLLS 4u
/* So many samples in a row beyond the gate are a jump that lasts. The gate then stays open. */
#define ESTIMESH_MOST_REJECTED 4u
/* So often in one start-up, a sample beyond the open gate sends a sensor back to its first gain. */
#define ESTIMESH_MOST_RESTARTS 4u

/* Whether no node that started with this one can still be heard as young. */
ESTIMESH_INLINE bool estimesh_old(const ESTIMESH_NODE *f)
{
#if ESTIMESH_YOUTH > 0u
    return f->health.age == ESTIMESH_OLD;
#else
    (void)f;
    return true;
#endif
}

#ifdef ESTIMESH_TRACKED
static inline void estimesh_settle(ESTIMESH_NODE *f, uint32_t steps)
{
    if (steps > f->health.settling) {
        f->health.settling = steps;
    }
}

static inline void estimesh_distrust(ESTIMESH_NODE *f, uint32_t steps)
{
    if (steps > f->health.doubt) {
        f->health.doubt = steps;
    }
    estimesh_settle(f, steps);
}

/* Every source goes back to its start-up gains, and the gates open. */
ESTIMESH_SELDOM void estimesh_start_again(ESTIMESH_NODE *f)
{
    for (size_t i = 0u; i < ESTIMESH_SOURCES; i++) {
        f->tracks[i].count = 0u;
        f->tracks[i].first = true;
        f->tracks[i].rejected = ESTIMESH_MOST_REJECTED;
    }
    f->health.taking_over = false;
}

/* The network started before this node: its links begin again, with their other gains. */
ESTIMESH_SELDOM void estimesh_take_over(ESTIMESH_NODE *f)
{
    for (size_t i = ESTIMESH_SENSORS; i < ESTIMESH_SOURCES; i++) {
        f->tracks[i].count = 0u;
    }
    f->health.taking_over = true;
    f->health.unfit = ESTIMESH_TAKEOVER_STEPS;
    estimesh_settle(f, ESTIMESH_TAKEOVER_STEPS);
    estimesh_raise(f, ESTIMESH_BUSY);
}

/* Begin the start-up, or with `seeded` end it and all doubt, and close the gates. */
ESTIMESH_SELDOM void estimesh_begin(ESTIMESH_NODE *f, bool seeded)
{
    estimesh_start_again(f);
    for (size_t i = 0u; i < ESTIMESH_SOURCES; i++) {
        f->tracks[i].gap = 1u;
        f->tracks[i].mark = ESTIMESH_PLAIN;
        if (seeded) {
            f->tracks[i].count = ESTIMESH_READ(sources[i].counted);
            f->tracks[i].rejected = 0u;
        } else {
            f->tracks[i].strain = 0u;
        }
    }
    f->health.age = seeded ? ESTIMESH_OLD : 0u;
    f->health.settling = seeded ? 0u : ESTIMESH_START_STEPS;
    f->health.doubt = 0u;
    f->health.unfit = 0u;
}

/* Add what the node says of its values to the head of its next frame. Between the halves of a step
 * it has none to give. */
static inline void estimesh_mark(const ESTIMESH_NODE *f, estimesh_head_t *head, uint8_t *frame)
{
    if ((f->clock.flags & ESTIMESH_HALFWAY) != 0u) {
        head->mark = ESTIMESH_UNFIT;
        for (size_t i = ESTIMESH_HEAD; i < ESTIMESH_BODY; i++) {
            frame[i] = 0u;
        }
    } else if (f->health.unfit > 0u) {
        head->mark = ESTIMESH_UNFIT;
    } else if (f->health.doubt > 0u) {
        head->mark = ESTIMESH_DOUBT;
    } else {
#if ESTIMESH_NEIGHBOURS > 0u
        for (size_t slot = 0u; slot < ESTIMESH_NEIGHBOURS; slot++) {
            const size_t heard = f->tracks[ESTIMESH_SENSORS + slot].mark;
            if (heard != ESTIMESH_PLAIN) {
                const unsigned mark = ESTIMESH_READ(links[slot].relay[heard - 1u]);
                head->mark = (mark > head->mark) ? mark : head->mark;
            }
        }
#endif
    }
#if ESTIMESH_YOUTH > 0u
    head->young = f->health.age < ESTIMESH_YOUTH;
#endif
}
#endif

/* Start at step 0, having heard nobody. */
static inline void estimesh_boot(ESTIMESH_NODE *f)
{
    estimesh_restart_clock(f, 0u);
    f->clock.flags = ESTIMESH_BUSY;
#if ESTIMESH_NEIGHBOURS > 0u
    estimesh_raise(f, ESTIMESH_JOINING);
    for (size_t i = 0u; i < ESTIMESH_NEIGHBOURS; i++) {
        f->peers[i].taken = ESTIMESH_WRAP;
        f->peers[i].seen = 0u;
        f->peers[i].offset = 0u;
        f->peers[i].votes = 0u;
        f->peers[i].missed = 0u;
    }
#endif
#ifdef ESTIMESH_TRACKED
    estimesh_begin(f, false);
#endif
}

/* The caller vouches for the estimate. */
static inline void estimesh_trust(ESTIMESH_NODE *f)
{
    estimesh_lower(f, ESTIMESH_HALFWAY | ESTIMESH_DISCARDED);
    estimesh_raise(f, ESTIMESH_BUSY);
#ifdef ESTIMESH_TRACKED
    estimesh_begin(f, true);
#endif
}

#endif
