/* Plays a tape of calls from standard input on a build's nodes, and prints each result.
 * Every buffer has its exact size, so that the address sanitizer sees any overrun. */
#include <stdio.h>
#include <stdlib.h>

#include "estimesh_host.h"

static uint32_t word(void)
{
    uint32_t value = 0;
    if (fread(&value, sizeof value, 1, stdin) != 1) exit(feof(stdin) ? 0 : 3);
    return value;
}

static void *bytes(size_t size)
{
    void *data = size ? malloc(size) : NULL;
    if (size && fread(data, size, 1, stdin) != 1) exit(3);
    return data;
}

int main(void)
{
    static void *instances[256];
    for (size_t i = 0; i < host_count(); i++) instances[i] = malloc(host_node(i)->size);
    for (;;) {
        const uint32_t id = word(), call = word(), number = word(), size = word();
        const host_node_t *node = host_node(id);
        void *f = instances[id], *a = NULL, *b = NULL, *out = size ? malloc(size) : NULL;
        int32_t result = 0;
        switch (call) {
        case 0: node->init(f); break;
        case 1: node->seed(f, a = bytes(number)); break;
        case 2: node->set_step(f, number); break;
        case 3: result = node->receive(f, a = bytes(number), number); break;
        case 4:
            a = bytes(node->y_size);
            b = bytes(node->u_size);
            result = node->step(f, a, b, out);
            break;
        case 5: node->send(f, out); break;
        case 6: result = node->polls(f); break;
        case 7: result = node->polled(f); break;
        default: node->memory(f, out); break;
        }
        fwrite(&result, sizeof result, 1, stdout);
        if (size) fwrite(out, size, 1, stdout);
        free(a);
        free(b);
        free(out);
    }
}
