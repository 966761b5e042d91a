/* estimesh runtime: which step a frame is for, and whose clock a node follows.
 *
 * A node that has just started takes up the first later counter that it hears. After that it follows
 * one neighbour's counter only, and learns the offset of the others.
 *
 * A frame is on time from LATENCY steps before its poll until it acts. Its lead is how far its step
 * is ahead of this node's, plus ESTIMESH_NOW, so that none is negative.
 */
#ifndef ESTIMESH_TIMING_H
#define ESTIMESH_TIMING_H

#include "estimesh_health.h"

#define ESTIMESH_NOW (ESTIMESH_LATENCY - 1u)
#define ESTIMESH_NEVER (2u * ESTIMESH_LATENCY)

/* So many frames in a row on another clock show that the clock is real, and not a late frame. */
#define ESTIMESH_VOTES 3u
/* A node waits for a silent neighbour whose counter is at most so many steps behind. */
#define ESTIMESH_MOST_LAG 16u
/* What a near miss adds to a link's strain. A frame on time takes 1 off. */
#define ESTIMESH_STRAIN 32u
/* Above this the misses are no accident, but show that the two clocks are a few steps apart. */
#define ESTIMESH_STRAINED 64u

/* The caller's jump. Only a short frame can say that its sender is young at any step. */
static inline void estimesh_set_step(ESTIMESH_NODE *f, uint32_t step)
{
    estimesh_jump(f, step % ESTIMESH_WRAP);
#if (ESTIMESH_YOUTH > 0u) && (ESTIMESH_VERSION != 2u)
    if (!estimesh_old(f) && (f->clock.step > (f->health.age + ESTIMESH_MOST_LAG))) {
        f->health.age = ESTIMESH_OLD;
        estimesh_take_over(f);
    }
#endif
}

#if ESTIMESH_NEIGHBOURS > 0u
/* The lead of a frame that is so many steps ahead, or ESTIMESH_NEVER. */
static inline uint32_t estimesh_on_time(uint32_t ahead)
{
    const uint32_t lead = estimesh_plus(ahead, ESTIMESH_NOW);
    return (lead < ESTIMESH_NEVER) ? lead : ESTIMESH_NEVER;
}

/* Whether this node follows the neighbour's counter. */
static inline bool estimesh_keeps_time(size_t slot)
{
    return slot == ESTIMESH_CLOCK_SLOT;
}

/* Whether this node's clock is not tied to the neighbour's. */
static inline bool estimesh_foreign(size_t slot)
{
#ifdef ESTIMESH_FOREIGN
    return ESTIMESH_READ(links[slot].foreign);
#else
    (void)slot;
    return false;
#endif
}

#if ESTIMESH_POLL_EVERY > 1u
/* For a sender that transmits at every step: the first frame to come after a poll counts. */
static inline uint32_t estimesh_by_arrival(const ESTIMESH_NODE *f)
{
    const uint32_t since = (estimesh_wait(f) == 0u) ? 0u : (ESTIMESH_POLL_EVERY - estimesh_wait(f));
    uint32_t lead = ESTIMESH_NOW;
    if (since < ESTIMESH_LATENCY) {
        lead -= since;
    }
    return lead;
}
#endif

/* The frame may have taken the whole latency, so assume that it did. The node is then ahead, never
 * behind, and steps back as soon as later frames come too late. */
static inline void estimesh_follow(ESTIMESH_NODE *f, size_t slot, uint32_t stamp)
{
    estimesh_jump(f, estimesh_plus(stamp, ESTIMESH_NOW));
#if ESTIMESH_LATENCY > 1u
    f->tracks[ESTIMESH_SENSORS + slot].strain = ESTIMESH_STRAINED;
#else
    (void)slot;
#endif
}

/* A node that has just started takes up the count of one that started before it. */
static inline void estimesh_join(ESTIMESH_NODE *f, size_t slot, uint32_t stamp, bool young)
{
    const uint32_t ahead = estimesh_minus(stamp, f->clock.step);
    const bool joining = (f->clock.flags & ESTIMESH_JOINING) != 0u;
    bool behind = joining && (stamp > (f->clock.step + 1u));
#if ESTIMESH_YOUTH > 0u
    const uint32_t margin = ESTIMESH_LATENCY + 1u;
    const bool astray = estimesh_on_time(ahead) == ESTIMESH_NEVER;
    bool late = (!estimesh_old(f) || joining) && astray && (stamp > (f->clock.step + margin));
#if ESTIMESH_VERSION == 2u
    late = late || (!young && ((joining && astray) || ((f->health.age + margin) < ESTIMESH_YOUTH)));
#endif
    if (late) {
        /* Were it to pass for old in a young network, the others would take over from it. */
        const uint32_t age = (stamp > f->health.age) ? stamp : f->health.age;
        f->health.age = (young && (age < ESTIMESH_OLD)) ? age : ESTIMESH_OLD;
        estimesh_take_over(f);
        behind = astray || joining;
    }
#else
    (void)young;
#endif
    if (behind && (ahead > 1u)) {
        estimesh_follow(f, slot, stamp);
    }
}

/* Count a frame that is so many steps ahead. True if it is on the clock that is believed.
 * Votes beyond ESTIMESH_VOTES count doubts, so that a few late frames do not undo that belief. */
static inline bool estimesh_vote(estimesh_peer_t *peer, uint32_t stamp, uint32_t ahead)
{
    const bool believed = peer->votes >= ESTIMESH_VOTES;
    const uint32_t lead = estimesh_on_time(estimesh_minus(ahead, peer->offset));
    if (believed && (lead != ESTIMESH_NEVER)) {
        peer->votes = ESTIMESH_VOTES;
    } else if (believed && (peer->votes < (2u * ESTIMESH_VOTES))) {
        peer->votes++;
    } else if ((peer->votes == 0u) || (lead >= (ESTIMESH_NEVER - 1u))) {
        peer->offset = ahead;
        peer->votes = 1u;
    } else if (stamp != peer->seen) {
        peer->votes++;
    } else {
        /* A repeat is no new evidence. */
    }
    peer->seen = stamp;
    return peer->votes == ESTIMESH_VOTES;
}

/* The lead of a frame on another clock, once that clock is believed. This node's may jump. */
static inline uint32_t estimesh_other_clock(ESTIMESH_NODE *f, size_t slot, uint32_t stamp)
{
    estimesh_peer_t *peer = &f->peers[slot];
    const uint32_t ahead = estimesh_minus(stamp, f->clock.step);
    uint32_t lead = ESTIMESH_NEVER;
    if (estimesh_vote(peer, stamp, ahead)) {
        /* A neighbour just behind misses every poll and cannot tell, so wait for it. */
        const bool lagging = (peer->missed == ESTIMESH_SILENT_POLLS) &&
                             ((ESTIMESH_WRAP - peer->offset) <= ESTIMESH_MOST_LAG);
        if (estimesh_keeps_time(slot) || lagging) {
            estimesh_follow(f, slot, estimesh_plus(f->clock.step, peer->offset));
            peer->votes = 0u;
            lead = estimesh_on_time(estimesh_minus(stamp, f->clock.step));
        } else {
            lead = estimesh_on_time(estimesh_minus(ahead, peer->offset));
        }
    }
    return lead;
}

#if ESTIMESH_LATENCY > 1u
/* The slot of the last poll. */
static inline size_t estimesh_slot_before(const ESTIMESH_NODE *f)
{
    const uint32_t last = (ESTIMESH_WRAP / ESTIMESH_POLL_EVERY) - 1u;
    size_t slot = estimesh_next_slot(f) + 1u;
    if ((f->clock.step + estimesh_wait(f)) == ESTIMESH_WRAP) {
        slot = ESTIMESH_NEIGHBOURS - (size_t)(last % ESTIMESH_NEIGHBOURS);
    }
    return (slot == ESTIMESH_NEIGHBOURS) ? 0u : slot;
}

/* The lead of a frame that is not on time. Clocks that were taken up through the latency can be
 * REACH steps apart, and near misses then move this one. */
static inline uint32_t estimesh_off_time(ESTIMESH_NODE *f, size_t slot, uint32_t stamp)
{
    const uint32_t ahead = estimesh_minus(stamp, f->clock.step);
    const uint32_t overdue = (ESTIMESH_WRAP - ahead) - ESTIMESH_NOW;
    uint8_t *strain = &f->tracks[ESTIMESH_SENSORS + slot].strain;
    uint32_t lead;
    if ((ahead > ESTIMESH_REACH) && (overdue > ESTIMESH_REACH)) {
        lead = estimesh_other_clock(f, slot, stamp);
    } else {
        *strain = (uint8_t)(((*strain < ESTIMESH_STRAINED) ? *strain : ESTIMESH_STRAINED) +
                            ESTIMESH_STRAIN);
        if (estimesh_foreign(slot)) {
            lead = estimesh_by_arrival(f);
        } else {
            if (*strain > ESTIMESH_STRAINED) {
                const bool early = ahead <= ESTIMESH_REACH;
                estimesh_jump(f, early ? stamp : estimesh_minus(f->clock.step, overdue));
                /* Frames were or will be compared with another step's estimate. */
                estimesh_distrust(f, ESTIMESH_START_STEPS);
                estimesh_raise(f, ESTIMESH_BUSY);
            }
            lead = estimesh_on_time(estimesh_minus(stamp, f->clock.step));
        }
    }
    return lead;
}
#endif

/* A frame's lead, or ESTIMESH_NEVER if it is stale. The clock may jump. */
static inline uint32_t estimesh_time(ESTIMESH_NODE *f, size_t slot, uint32_t stamp, bool young,
                                     bool outgrown)
{
    estimesh_join(f, slot, stamp, young);
    uint32_t lead = estimesh_on_time(estimesh_minus(stamp, f->clock.step));
#if (ESTIMESH_VERSION == 2u) || (ESTIMESH_YOUTH == 0u)
    const bool started = young;
#else
    const bool started = stamp < ESTIMESH_YOUTH;
#endif
#if ESTIMESH_LATENCY > 1u
    /* No delay explains a frame more than a step early, and only the follower's clock can mend it. */
    if (estimesh_keeps_time(slot) && (lead > (ESTIMESH_NOW + 1u))) {
        lead = ESTIMESH_NEVER;
    }
#endif
    if (lead != ESTIMESH_NEVER) {
        f->peers[slot].votes = 0u;
#if ESTIMESH_LATENCY > 1u
        uint8_t *strain = &f->tracks[ESTIMESH_SENSORS + slot].strain;
        *strain = (uint8_t)((*strain > 0u) ? (*strain - 1u) : 0u);
        if (estimesh_foreign(slot) && (*strain > ESTIMESH_STRAIN)) {
            lead = estimesh_by_arrival(f);
        }
#endif
    } else if (outgrown || (started && ((stamp + ESTIMESH_LATENCY + 1u) < f->clock.step))) {
        /* A neighbour that has restarted must come to this node's clock, or settle first. */
    } else {
#if ESTIMESH_LATENCY > 1u
        lead = estimesh_off_time(f, slot, stamp);
#else
        lead = estimesh_other_clock(f, slot, stamp);
#endif
    }
    return lead;
}
#endif

#endif
