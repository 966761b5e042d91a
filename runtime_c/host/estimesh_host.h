/* Every node of a build behind one table of calls, so that a host program can run any network. */
#ifndef ESTIMESH_HOST_H
#define ESTIMESH_HOST_H

#include <stddef.h>
#include <stdint.h>

/* A DLL exports only what it is told to. Every function that Python calls is declared with this. */
#if defined(_WIN32)
#define HOST_EXPORT __declspec(dllexport)
#else
#define HOST_EXPORT
#endif

/* cdef begin */
typedef struct {
    size_t size;        /* bytes of the node's struct */
    size_t y_size;      /* bytes of one step's y, u and z */
    size_t u_size;
    size_t z_size;
    size_t frame_size;
    size_t memory_size;
    size_t x_offset;    /* where the struct holds the estimate */
    void (*init)(void *f);
    void (*seed)(void *f, const void *x);
    void (*set_step)(void *f, uint32_t step);
    int (*step)(void *f, const void *y, const void *u, void *z);
    /* Both are NULL for a node of the first release. */
    int (*correct)(void *f, const void *y, const void *u, void *z);
    int (*predict)(void *f, const void *u);
    int (*receive)(void *f, const uint8_t *frame, size_t length);
    size_t (*send)(const void *f, uint8_t *frame);
    int (*polls)(const void *f);
    int (*polled)(const void *f);
    uint32_t (*clock)(const void *f);             /* the counter of the next step */
    void (*memory)(const void *f, uint8_t *copy); /* the lasting vectors, end to end */
    void (*innovation)(const void *f, void *v);   /* the last step's, laid out as y */
    int (*selftest)(void);                        /* NULL where it is left out */
} host_node_t;

HOST_EXPORT size_t host_count(void);
HOST_EXPORT const host_node_t *host_node(size_t id);

/* Step the whole network. f holds a pointer per node, and y, u, z and the innovations v one to a
 * row per step. `delivered` and `status` have a row per step and a column per node. `frame` is
 * scratch. */
HOST_EXPORT void host_run(size_t steps, void **f, void **y, void **u, void **z, void **v,
                          const uint8_t *delivered, uint16_t *status, uint8_t *frame);
/* cdef end */

#endif
