/* A ring buffer of two slots, for one producer and one consumer. Three messages arrive in order. */
#include <sched.h>
#include <stdatomic.h>

__asm__("!@ cores produce consume");
__asm__("!@ forall received=123");

enum { SLOTS = 2, MESSAGES = 3 };

static int slots[SLOTS];
static atomic_uint head, tail;
long received;

void produce(void) {
    for (unsigned sent = 0; sent < MESSAGES; sent++) {
        while (sent - atomic_load_explicit(&head, memory_order_acquire) == SLOTS)
            sched_yield();
        slots[sent % SLOTS] = sent + 1;
        atomic_store_explicit(&tail, sent + 1, memory_order_release);
    }
}

void consume(void) {
    long digits = 0;
    for (unsigned taken = 0; taken < MESSAGES; taken++) {
        while (atomic_load_explicit(&tail, memory_order_acquire) == taken)
            sched_yield();
        digits = 10 * digits + slots[taken % SLOTS];
        atomic_store_explicit(&head, taken + 1, memory_order_release);
    }
    received = digits;
}
