/* estimesh runtime: which samples and frames a step uses, with which gain, and what it reports.
 *
 * In steady state none of this runs. A step calls estimesh_judge only while the clock has a flag, or
 * when a sample or a frame is missing, early, late or wild. By then it has worked out each
 * innovation and the difference from the frame, and has not yet used them.
 */
#ifndef ESTIMESH_JUDGE_H
#define ESTIMESH_JUDGE_H

#include "estimesh_health.h"

#define ESTIMESH_NO_PHASE SIZE_MAX

/* What a step has found so far. */
typedef struct {
    unsigned status;
    bool busy;   /* the next step must be judged too */
    bool jumped; /* a gate has just given way */
} estimesh_findings_t;

#ifdef ESTIMESH_PHASES
/* Among a source's start-up phases (kind 0) or its others (kind 1), the one for this count. */
static inline size_t estimesh_covering(size_t source, size_t kind, uint32_t count)
{
    const size_t end = ESTIMESH_READ(sources[source].phases[kind + 1u]);
    size_t i = ESTIMESH_READ(sources[source].phases[kind]);
    while ((i < end) &&
           ((count < ESTIMESH_READ(phases[i].start)) || (count >= ESTIMESH_READ(phases[i].stop)))) {
        i++;
    }
    return (i < end) ? i : ESTIMESH_NO_PHASE;
}

/* x = x + the phase's gain times n values, which then become zero for the steady gains. */
ESTIMESH_SELDOM unsigned estimesh_apply(ESTIMESH_NODE *f, size_t phase, ESTIMESH_WORK *values,
                                        size_t n)
{
    estimesh_flag_t clipped = 0u;
    size_t next = ESTIMESH_READ(phases[phase].gain);
    for (size_t i = 0u; i < ESTIMESH_STATES; i++) {
#ifdef ESTIMESH_FIXED_POINT
        const unsigned shift = ESTIMESH_READ(phase_shifts[(phase * ESTIMESH_STATES) + i]);
        estimesh_sum_t sum = estimesh_half(shift);
#else
        estimesh_sum_t sum = ESTIMESH_EMPTY;
#endif
        for (size_t j = 0u; j < n; j++) {
            sum = estimesh_mac(sum, ESTIMESH_READ(phase_gains[next]), values[j]);
            next++;
        }
#ifdef ESTIMESH_FIXED_POINT
        f->x[i] = (estimesh_value_t)estimesh_finish(f->x[i], sum, shift, &clipped);
#else
        f->x[i] += sum;
#endif
    }
    for (size_t j = 0u; j < n; j++) {
        values[j] = (ESTIMESH_WORK)0;
    }
    return estimesh_saturation(clipped);
}
#endif

#ifdef ESTIMESH_TRACKED
/* A source's turn brought something that is used. The start-up takes so many steps. */
static inline void estimesh_use(ESTIMESH_NODE *f, size_t source, uint32_t steps)
{
    estimesh_track_t *track = &f->tracks[source];
    if (track->count < ESTIMESH_READ(sources[source].counted)) {
        track->count++;
        /* A source that starts late, or loses some, settles that much later. */
        const uint32_t done = track->count * ESTIMESH_READ(sources[source].period);
        estimesh_settle(f, (done <= steps) ? ((steps + 1u) - done) : 0u);
    }
    track->gap = 1u;
}

/* It brought nothing that is used. */
static inline void estimesh_go_without(ESTIMESH_NODE *f, size_t source)
{
    estimesh_track_t *track = &f->tracks[source];
    if (track->gap >= ESTIMESH_READ(sources[source].patience)) {
        estimesh_distrust(f, ESTIMESH_READ(sources[source].doubt_steps));
        if (track->count < ESTIMESH_READ(sources[source].counted)) {
            estimesh_distrust(f, ESTIMESH_JUMP_STEPS);
        }
    }
    if (track->gap < ESTIMESH_READ(sources[source].longest)) {
        track->gap++;
    }
}
#endif

#if ESTIMESH_SENSORS > 0u
static inline bool estimesh_absent(const estimesh_value_t *y, size_t i)
{
#ifdef ESTIMESH_FIXED_POINT
    return y[i] == estimesh_missed();
#else
    return !estimesh_finite(y[i] - ESTIMESH_READ(sensor_offsets[i]));
#endif
}

#ifdef ESTIMESH_GATES
/* Whether an innovation passes the gate. The gate closes once the sensor has started up. */
static inline bool estimesh_passes(ESTIMESH_NODE *f, size_t i, estimesh_value_t gate,
                                   estimesh_findings_t *found)
{
    estimesh_track_t *track = &f->tracks[i];
    bool passes = true;
    if (gate < (estimesh_value_t)0) {
        /* It has none. */
    } else if (!estimesh_beyond(f->innovation[i], gate)) {
        if (track->count == ESTIMESH_READ(sources[i].counted)) {
            /* An error that only a wider gate let through takes more samples to die down. */
            const bool large = estimesh_beyond(f->innovation[i], ESTIMESH_READ(limits[i].gate));
            track->rejected = large ? (uint8_t)ESTIMESH_MOST_REJECTED : 0u;
        }
    } else if (track->rejected < ESTIMESH_MOST_REJECTED) {
        track->rejected++;
        found->jumped = found->jumped || (track->rejected == ESTIMESH_MOST_REJECTED);
        passes = false;
    } else {
        estimesh_distrust(f, ESTIMESH_JUMP_STEPS);
    }
    return passes;
}

#ifdef ESTIMESH_PHASES
/* A sample beyond the open gate: it or an earlier one is wild. The first gain forgets the earlier
 * ones. Returns the phase that acts. */
static inline size_t estimesh_restart(estimesh_track_t *track, size_t i, size_t phase)
{
    size_t first = ESTIMESH_NO_PHASE;
    const uint32_t counted = ESTIMESH_READ(sources[i].counted);
    if ((track->count < counted) &&
        (track->rejected < (ESTIMESH_MOST_REJECTED + ESTIMESH_MOST_RESTARTS))) {
        track->rejected++;
        track->count = 0u;
        first = estimesh_covering(i, 0u, 0u);
    }
    return (first == ESTIMESH_NO_PHASE) ? phase : first;
}
#endif
#endif

#ifdef ESTIMESH_TRACKED
/* A sample within its valid range: whether it is used. */
static inline bool estimesh_sample(ESTIMESH_NODE *f, size_t i, estimesh_findings_t *found)
{
    estimesh_track_t *track = &f->tracks[i];
    bool used = true;
#ifdef ESTIMESH_PHASES
    size_t phase = track->first ? ESTIMESH_NO_PHASE : estimesh_covering(i, 1u, track->gap);
    if (phase == ESTIMESH_NO_PHASE) {
        phase = estimesh_covering(i, 0u, track->count);
    }
#endif
#ifdef ESTIMESH_GATES
    estimesh_value_t gate = ESTIMESH_READ(limits[i].gate);
#ifdef ESTIMESH_PHASES
    if (phase != ESTIMESH_NO_PHASE) {
        gate = ESTIMESH_READ(phases[phase].gate);
    }
#endif
    used = estimesh_passes(f, i, gate, found);
#ifdef ESTIMESH_PHASES
    if (used && (phase != ESTIMESH_NO_PHASE) && (gate >= (estimesh_value_t)0) &&
        estimesh_beyond(f->innovation[i], gate)) {
        phase = estimesh_restart(track, i, phase);
    }
#endif
    if (used)
#endif
    {
        estimesh_use(f, i, ESTIMESH_START_STEPS);
        track->first = false;
#ifdef ESTIMESH_PHASES
        f->between.innovation[i] = f->innovation[i];
        if (phase != ESTIMESH_NO_PHASE) {
            found->status |= estimesh_apply(f, phase, &f->between.innovation[i], 1u);
        }
#endif
    }
    (void)found;
    return used;
}
#endif

static inline void estimesh_judge_sensor(ESTIMESH_NODE *f, const estimesh_value_t *y, size_t i,
                                         estimesh_findings_t *found)
{
    unsigned flag = estimesh_absent(y, i) ? ESTIMESH_SAMPLE_MISSED : 0u;
#ifdef ESTIMESH_TRACKED
    const estimesh_track_t *track = &f->tracks[i];
    const uint32_t period = ESTIMESH_READ(sources[i].period);
#ifdef ESTIMESH_RANGES
    if ((flag == 0u) &&
        ((y[i] < ESTIMESH_READ(limits[i].low)) || (y[i] > ESTIMESH_READ(limits[i].high)))) {
        flag = ESTIMESH_SAMPLE_REJECTED;
    }
#endif
    if ((flag == 0u) && !estimesh_sample(f, i, found)) {
        flag = ESTIMESH_SAMPLE_REJECTED;
    }
    if (flag != 0u) {
        if ((flag == ESTIMESH_SAMPLE_MISSED) && (track->gap < period)) {
            flag = 0u; /* none is due yet */
        }
        estimesh_go_without(f, i);
        f->innovation[i] = (estimesh_value_t)0;
#ifdef ESTIMESH_PHASES
        f->between.innovation[i] = (ESTIMESH_WORK)0;
#endif
    }
    found->busy = found->busy || track->first || (track->gap > period);
#ifdef ESTIMESH_GATES
    if (ESTIMESH_READ(limits[i].gate) >= (estimesh_value_t)0) {
        found->busy = found->busy || (track->rejected > 0u);
    }
#endif
#endif
    f->missed[i] = flag != 0u;
    found->status |= flag;
    found->busy = found->busy || f->missed[i];
}
#endif

#if ESTIMESH_NEIGHBOURS > 0u
/* The turn of the link in `slot`. `difference` is its frame's, if one came that is fit for use. */
static inline void estimesh_judge_link(ESTIMESH_NODE *f, size_t slot, ESTIMESH_WORK *difference,
                                       estimesh_findings_t *found)
{
    const size_t box = estimesh_acting_box(f);
    bool came = f->clock.full[box];
#ifdef ESTIMESH_TRACKED
    const size_t source = ESTIMESH_SENSORS + slot;
    estimesh_track_t *track = &f->tracks[source];
    if (came) {
#ifdef ESTIMESH_PHASES
        const size_t phase = estimesh_covering(source, f->health.taking_over ? 1u : 0u, track->count);
        if (phase != ESTIMESH_NO_PHASE) {
            found->status |= estimesh_apply(f, phase, difference, ESTIMESH_READ(links[slot].values));
        }
#endif
        estimesh_use(f, source,
                     f->health.taking_over ? ESTIMESH_TAKEOVER_STEPS : ESTIMESH_START_STEPS);
        track->mark = f->marks[box];
    } else {
        if (track->gap >= ESTIMESH_SILENT_POLLS) {
            track->mark = ESTIMESH_PLAIN;
        }
        estimesh_go_without(f, source);
        came = f->marks[box] == ESTIMESH_UNFIT;
    }
    if (track->mark != ESTIMESH_PLAIN) {
        const uint32_t period = ESTIMESH_READ(sources[source].period);
        const uint32_t steps = ESTIMESH_READ(sources[source].doubt_steps);
        estimesh_settle(f, (period < steps) ? period : steps);
    }
#endif
    (void)difference;
    if (!came) {
        found->status |= ESTIMESH_POLL_MISSED;
        if (f->peers[slot].missed < ESTIMESH_SILENT_POLLS) {
            f->peers[slot].missed++;
        }
    }
}

static inline void estimesh_judge_links(ESTIMESH_NODE *f, ESTIMESH_WORK *difference,
                                        estimesh_findings_t *found)
{
#if ESTIMESH_POLL_EVERY > 1u
    if (estimesh_acts(f))
#endif
    {
        if (estimesh_acting_slot(f) != ESTIMESH_NO_SLOT) {
            estimesh_judge_link(f, estimesh_acting_slot(f), difference, found);
        }
#ifdef ESTIMESH_TRACKED
        f->marks[estimesh_acting_box(f)] = ESTIMESH_PLAIN;
#endif
    }
    for (size_t slot = 0u; slot < ESTIMESH_NEIGHBOURS; slot++) {
        if (f->peers[slot].missed == ESTIMESH_SILENT_POLLS) {
            found->status |= ESTIMESH_NEIGHBOUR_SILENT;
            found->busy = true;
        }
#ifdef ESTIMESH_TRACKED
        const estimesh_track_t *track = &f->tracks[ESTIMESH_SENSORS + slot];
        found->busy = found->busy || (track->gap > 1u) || (track->mark != ESTIMESH_PLAIN) ||
                      (f->marks[0] != ESTIMESH_PLAIN) || (f->marks[1] != ESTIMESH_PLAIN);
#endif
    }
}
#endif

#ifdef ESTIMESH_TRACKED
static inline bool estimesh_count_down(uint32_t *left)
{
    if (*left > 0u) {
        (*left)--;
    }
    return *left > 0u;
}

/* After all turns of a step. */
static inline void estimesh_count_step(ESTIMESH_NODE *f, estimesh_findings_t *found)
{
#ifdef ESTIMESH_GATES
    if (found->jumped) {
        /* In a network that is already upset, start-up gains would set off one another's gates. */
        if (f->health.settling == 0u) {
            estimesh_start_again(f);
        }
        estimesh_distrust(f, ESTIMESH_JUMP_STEPS);
    }
#endif
    if (f->health.settling > 0u) {
        found->status |= ESTIMESH_SETTLING;
    }
    if (!estimesh_old(f)) {
        f->health.age++;
    }
    const bool settling = estimesh_count_down(&f->health.settling);
    const bool doubt = estimesh_count_down(&f->health.doubt);
    const bool unfit = estimesh_count_down(&f->health.unfit);
    found->busy = found->busy || found->jumped || settling || doubt || unfit || !estimesh_old(f);
    for (size_t i = 0u; i < ESTIMESH_SOURCES; i++) {
        found->busy = found->busy || (f->tracks[i].count < ESTIMESH_READ(sources[i].counted));
    }
}
#endif

/* Returns the status flags. The clock has not yet counted the step. */
ESTIMESH_SELDOM unsigned estimesh_judge(ESTIMESH_NODE *f, const estimesh_value_t *y,
                                        ESTIMESH_WORK *difference)
{
    estimesh_findings_t found = {f->clock.flags & ESTIMESH_JOINING, false, false};
#ifdef ESTIMESH_NEVER_STEADY
    found.busy = true;
#endif
#if ESTIMESH_SENSORS > 0u
    for (size_t i = 0u; i < ESTIMESH_SENSORS; i++) {
        estimesh_judge_sensor(f, y, i, &found);
    }
#else
    (void)y;
#endif
#if ESTIMESH_NEIGHBOURS > 0u
    estimesh_judge_links(f, difference, &found);
#else
    (void)difference;
#endif
#ifdef ESTIMESH_TRACKED
    estimesh_count_step(f, &found);
#endif
    estimesh_lower(f, ESTIMESH_BUSY);
    estimesh_raise(f, found.busy ? ESTIMESH_BUSY : 0u);
    return found.status;
}

#endif
