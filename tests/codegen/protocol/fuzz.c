/* Feeds every node's _receive and the COBS decoder with seeded mutations of real frames.
 * Each buffer is a heap block of the exact size, so that the sanitizers see any overrun.
 * SHORT, HEAD, CRC and SEED describe the frames.
 * Prints how often each receipt came, and how many packets were decoded. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "estimesh_bytes.h"
#include "estimesh_cobs.h"
#include "estimesh_host.h"

#define ROUNDS 12000
#define ROOM 1024

static uint64_t state = 88172645463325252u;

static uint32_t below(uint32_t limit)
{
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return (uint32_t)(state >> 32) % limit;
}

static uint8_t edge_byte(void)
{
    static const uint8_t edges[] = {0x00, 0x01, 0x7F, 0x80, 0xFE, 0xFF};
    return below(2) ? edges[below(sizeof edges)] : (uint8_t)below(256);
}

static uint8_t *exact_copy(const uint8_t *bytes, size_t length)
{
    uint8_t *copy = malloc(length);
    return length ? memcpy(copy, bytes, length) : copy;
}

static size_t mutate(uint8_t *frame, size_t length)
{
    static uint32_t offset;
    const uint32_t kind = below(10);
    if (kind == 0) {
        const size_t longer = below(2 * (uint32_t)length + 4);
        while (length < longer) {
            frame[length++] = edge_byte();
        }
        length = longer;
    } else if (kind == 1) {
        frame[below((uint32_t)length)] = edge_byte();
    } else if (kind == 2) {
        for (size_t i = HEAD; i < length; i++) {
            frame[i] = edge_byte();
        }
    } else if (kind == 3) {
        const uint32_t sender = below((uint32_t)host_count() + 1);
        frame[SHORT ? 1 : 5] = (uint8_t)(SHORT ? sender << 4 | (frame[1] & 1) | below(16) : sender);
    } else if (kind == 4) {
        const uint32_t offsets[] = {2, UINT32_MAX, 1u << 30, below(1u << 30), below(9) - 4};
        offset = offsets[below(5)];
    }
    /* Long spells on one offset, so that the votes add up. */
    if (offset % 3 != 0 && SHORT) {
        const uint16_t head = estimesh_get16(frame);
        estimesh_put16(frame, (uint16_t)((head & ~511u) | ((head + offset) & 511u)));
    } else if (offset % 3 != 0) {
        estimesh_put32(&frame[HEAD - 4], estimesh_get32(&frame[HEAD - 4]) + offset);
    }
    if (CRC && length >= 2 && below(8) != 0) {
        estimesh_put16(&frame[length - 2], estimesh_crc16(SEED, frame, length - 2));
    }
    return length;
}

static void fuzz_receive(void)
{
    const size_t count = host_count();
    void **nodes = malloc(count * sizeof *nodes);
    unsigned long receipts[8] = {0};
    for (size_t i = 0; i < count; i++) {
        nodes[i] = malloc(host_node(i)->size);
        host_node(i)->init(nodes[i]);
    }
    for (long round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < count; i++) {
            const host_node_t *node = host_node(i);
            uint8_t frame[ROOM], before[4 * ROOM] = {0}, after[4 * ROOM] = {0};
            const int polled = node->polls(nodes[i]);
            const size_t sender = polled >= 0 && below(4) ? (size_t)polled : below((uint32_t)count);
            const size_t length = mutate(frame, host_node(sender)->send(nodes[sender], frame));
            uint8_t *given = exact_copy(frame, length);
            node->memory(nodes[i], before);
            for (uint32_t copies = below(8) ? 1 : 2; copies; copies--) {
                const int receipt = node->receive(nodes[i], given, length);
                assert(receipt >= 0 && receipt < 8);
                receipts[receipt]++;
            }
            node->memory(nodes[i], after);
            assert(memcmp(before, after, sizeof before) == 0);
            free(given);
        }
        for (size_t i = 0; i < count; i++) {
            const host_node_t *node = host_node(i);
            void *y = calloc(1, node->y_size), *u = calloc(1, node->u_size);
            void *z = malloc(node->z_size);
            if (below(300) == 0) {
                node->init(nodes[i]);
            } else if (below(300) == 0) {
                node->set_step(nodes[i], below(2) ? (1u << 30) - below(40) : ~below(40));
            }
            node->step(nodes[i], y, u, z);
            free(y);
            free(u);
            free(z);
        }
    }
    for (size_t i = 0; i < 8; i++) {
        printf("%lu ", receipts[i]);
    }
    for (size_t i = 0; i < count; i++) {
        free(nodes[i]);
    }
    free(nodes);
}

/* After any noise and one zero, a packet that fits comes through whole, and a longer one not. */
static void fuzz_cobs(void)
{
    unsigned long decoded = 0;
    for (long round = 0; round < ROUNDS / 4; round++) {
        estimesh_cobs_t decoder = {0};
        uint8_t data[ROOM];
        const size_t length = below(2) ? below(12) : 254 * below(4) + below(6);
        const size_t capacity = length + 3 - below(length < 3 ? 4 : 6);
        const uint32_t zeros = below(3);
        for (size_t i = 0; i < length; i++) {
            data[i] = zeros ? edge_byte() : (uint8_t)(1 + below(255));
        }
        uint8_t *given = exact_copy(data, length), *buffer = malloc(capacity);
        uint8_t *packet = malloc(ESTIMESH_COBS_SIZE(length));
        const size_t size = estimesh_cobs_encode(given, length, packet);
        assert(memchr(packet, 0, size) == &packet[size - 1]);
        for (uint32_t noise = below(600); noise; noise--) {
            assert(estimesh_cobs_push(&decoder, edge_byte(), buffer, capacity) <= capacity);
        }
        estimesh_cobs_push(&decoder, 0, buffer, capacity);
        for (size_t i = 0; i + 1 < size; i++) {
            assert(estimesh_cobs_push(&decoder, packet[i], buffer, capacity) == 0);
        }
        const size_t got = estimesh_cobs_push(&decoder, 0, buffer, capacity);
        assert(got == (length <= capacity ? length : 0));
        assert(got == 0 || memcmp(buffer, data, got) == 0);
        decoded += got > 0;
        free(given);
        free(buffer);
        free(packet);
    }
    printf("%lu\n", decoded);
}

int main(void)
{
    fuzz_receive();
    fuzz_cobs();
    return 0;
}
