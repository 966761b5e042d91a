/* Serves a build's nodes on standard input and output, as harness/engines/piped.py describes.
 * Every buffer has its exact size, so that an address sanitizer sees any overrun. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "estimesh_host.h"

enum { CALL_START = 1, CALL_STEP = 2, CALL_HALVES = 4, CALL_SELFTEST = 5 };
enum { HEAD = 7, REPLY_ROOM = 1 << 22 };

static uint8_t reply[REPLY_ROOM];
static size_t written;

static void *room(size_t size)
{
    void *block = size ? malloc(size) : NULL;
    if (size && block == NULL) {
        abort();
    }
    /* Not zeros: the node must not rely on them. */
    return size ? memset(block, 0x5A, size) : NULL;
}

static void *take(size_t size)
{
    void *block = room(size);
    if (size && fread(block, size, 1, stdin) != 1) {
        exit(0);
    }
    return block;
}

static uint32_t take_number(size_t size)
{
    uint8_t *bytes = take(size);
    uint32_t number = 0;
    while (size--) {
        number = number << 8 | bytes[size];
    }
    free(bytes);
    return number;
}

/* The next piece of a payload, of which so much is `left`. */
static void *take_piece(size_t *left, size_t *size)
{
    *size = take_number(4);
    *left -= 4 + *size;
    return take(*size);
}

static void put_number(size_t number, size_t size)
{
    for (; size--; number >>= 8) {
        reply[written++] = (uint8_t)number;
    }
}

/* Frees the block. */
static void put(void *block, size_t size)
{
    if (size) {
        memcpy(reply + written, block, size);
    }
    written += size;
    free(block);
}

static void put_state(const host_node_t *node, const void *f)
{
    uint8_t *frame = room(node->frame_size), *memory = room(node->memory_size);
    const size_t sent = node->send(f, frame);
    const size_t size = sent < node->frame_size ? sent : node->frame_size;
    put_number((size_t)node->polls(f), 2);
    put_number((size_t)node->polled(f), 1);
    put_number(sent, 2);
    put(frame, size);
    node->memory(f, memory);
    put(memory, node->memory_size);
}

static void start(const host_node_t *node, void *f, size_t left)
{
    const uint32_t step = take_number(4);
    void *seed = take(left - 4);
    node->init(f);
    if (step != UINT32_MAX) {
        node->set_step(f, step);
    }
    if (seed != NULL) {
        node->seed(f, seed);
    }
    free(seed);
}

static void advance(const host_node_t *node, void *f, size_t left, int halves)
{
    size_t size;
    void *y = take_piece(&left, &size), *u = take_piece(&left, &size), *z = room(node->z_size);
    void *chosen = halves ? take_piece(&left, &size) : NULL;
    while (left) {
        uint8_t *frame = take_piece(&left, &size);
        put_number((size_t)node->receive(f, frame, size), 1);
        free(frame);
    }
    int status = (halves ? node->correct : node->step)(f, y, u, z);
    if (halves) {
        status |= node->predict(f, chosen);
    }
    put_number((size_t)status, 2);
    put(z, node->z_size);
    free(y);
    free(u);
    free(chosen);
}

int main(void)
{
    static void **instances;
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
    instances = room(host_count() * sizeof *instances);
    for (size_t id = 0; id < host_count(); id++) {
        instances[id] = room(host_node(id)->size);
    }
    for (;;) {
        const uint32_t call = take_number(1), id = take_number(2), length = take_number(4);
        const host_node_t *node = host_node(id);
        written = HEAD;
        if (call == CALL_SELFTEST) {
            put_number(node->selftest == NULL || node->selftest(), 1);
        } else {
            if (call == CALL_START) {
                start(node, instances[id], length);
            } else {
                advance(node, instances[id], length, call == CALL_HALVES);
            }
            put_state(node, instances[id]);
        }
        const size_t total = written;
        memcpy(reply, "\x06mp", 3);
        written = 3;
        put_number(total - HEAD, 4);
        fwrite(reply, total, 1, stdout);
        fflush(stdout);
    }
}
