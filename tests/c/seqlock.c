/* A sequence lock. The reader retries until it has both halves of one write. */
#include <stdatomic.h>

__asm__("!@ cores write_pair read_pair");
__asm__("!@ forall sum=0 || sum=3");

static atomic_uint sequence;
static atomic_long left, right;
long sum;

void write_pair(void) {
    atomic_store_explicit(&sequence, 1, memory_order_relaxed);
    atomic_thread_fence(memory_order_release);
    atomic_store_explicit(&left, 1, memory_order_relaxed);
    atomic_store_explicit(&right, 2, memory_order_relaxed);
    atomic_store_explicit(&sequence, 2, memory_order_release);
}

void read_pair(void) {
    unsigned before;
    long seen;
    do {
        before = atomic_load_explicit(&sequence, memory_order_acquire);
        seen = atomic_load_explicit(&left, memory_order_relaxed);
        seen += atomic_load_explicit(&right, memory_order_relaxed);
        atomic_thread_fence(memory_order_acquire);
    } while (before % 2 || before != atomic_load_explicit(&sequence, memory_order_relaxed));
    sum = seen;
}
