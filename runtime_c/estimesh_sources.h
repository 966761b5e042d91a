/* estimesh runtime: the tables that describe a node's sensors and links away from steady state. */
#ifndef ESTIMESH_SOURCES_H
#define ESTIMESH_SOURCES_H

#define ESTIMESH_NO_GATE (-1)
#define ESTIMESH_ENDLESS UINT32_MAX

/* A sensor, which has a turn on every step, or a link, which has one when its frame is due. */
typedef struct {
    uint32_t period;      /* steps from one sample or poll to the next */
    uint32_t counted;     /* the count of those used stops here */
    uint32_t longest;     /* the gap stops here */
    uint32_t patience;    /* the gap from which a turn that brings nothing raises doubt */
    uint32_t doubt_steps; /* for so many steps */
    uint16_t phases[3];   /* where its start-up phases begin, its other phases, and their end */
} estimesh_source_t;

#if defined(ESTIMESH_RANGES) || defined(ESTIMESH_GATES)
typedef struct {
    estimesh_value_t low; /* the valid range */
    estimesh_value_t high;
    estimesh_value_t gate; /* the largest innovation that is used */
} estimesh_limits_t;
#endif

#if ESTIMESH_NEIGHBOURS > 0u
typedef struct {
    uint16_t values;  /* that it compares */
    uint8_t relay[2]; /* the marks as which the neighbour's hearsay and doubt are passed on */
    bool foreign;     /* this node's clock is not tied to the neighbour's */
} estimesh_link_t;
#endif

#ifdef ESTIMESH_PHASES
/* A gain that acts in place of the steady ones while start <= some count < stop. Start-up phases,
 * and a link's others (for a takeover), go by the count of those used. A sensor's others (for late
 * samples) go by the gap. */
typedef struct {
    uint32_t start;
    uint32_t stop;
    size_t gain; /* where it begins in phase_gains */
    estimesh_value_t gate;
} estimesh_phase_t;
#endif

#endif
