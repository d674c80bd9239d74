/* A ticket lock whose two 16-bit counters share a word, so its accesses have mixed sizes. */
#include <stdatomic.h>

__asm__("!@ cores increment increment");
__asm__("!@ forall count=2");

static struct {
    _Alignas(4) atomic_ushort next;
    atomic_ushort serving;
} lock;
int count;

void increment(void) {
    unsigned short ticket = atomic_fetch_add_explicit(&lock.next, 1, memory_order_relaxed);
    while (atomic_load_explicit(&lock.serving, memory_order_acquire) != ticket)
        ;
    count++;
    atomic_store_explicit(&lock.serving, ticket + 1, memory_order_release);
}
