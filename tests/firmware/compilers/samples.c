/* Functions whose instruction counts, stack frames and faults are known in advance. */
#include <stdint.h>

__attribute__((naked)) int count_down(int n)
{
#ifdef __riscv
    __asm__("1: addi a0, a0, -1\n bnez a0, 1b\n ret");
#else
    __asm__(".syntax unified\n 1: subs r0, #1\n bne 1b\n bx lr");
#endif
}

int leaf(int n)
{
    volatile int frame[16];
    frame[0] = n;
    return frame[n & 15];
}

int branching(int n)
{
    volatile int frame[100];
    for (int i = 99; i >= n; i--) {
        frame[i] = i;
    }
    return frame[99];
}

void spin(void)
{
    for (;;) {
        __asm__ volatile("");
    }
}

int peek(const int *address) { return *address; }
void poke(int *address) { *address = 1; }
int scale(int n) { return (int)((float)n * 1.5f); }

void echo(void)
{
    volatile uint32_t *device = (uint32_t *)0x40000000;
    for (;;) {
        if (device[0] != 0) {
            device[1] = device[1] + 1;
        }
    }
}
