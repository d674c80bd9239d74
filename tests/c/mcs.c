/* The MCS queue lock. Each waiter's node is on its own stack, and its neighbours write to it. */
#include <stdatomic.h>
#include <stddef.h>

__asm__("!@ forall count=2");

struct waiter {
    _Atomic(struct waiter *) next;
    atomic_int waiting;
};

static _Atomic(struct waiter *) tail;
int count;

static void lock(struct waiter *me) {
    atomic_store_explicit(&me->next, NULL, memory_order_relaxed);
    atomic_store_explicit(&me->waiting, 1, memory_order_relaxed);
    struct waiter *ahead = atomic_exchange_explicit(&tail, me, memory_order_acq_rel);
    if (!ahead)
        return;
    atomic_store_explicit(&ahead->next, me, memory_order_release);
    while (atomic_load_explicit(&me->waiting, memory_order_acquire))
        ;
}

static void unlock(struct waiter *me) {
    struct waiter *behind = me;
    if (atomic_compare_exchange_strong_explicit(&tail, &behind, NULL, memory_order_release, memory_order_relaxed))
        return;
    while (!(behind = atomic_load_explicit(&me->next, memory_order_acquire)))
        ;
    atomic_store_explicit(&behind->waiting, 0, memory_order_release);
}

static void increment(void) {
    struct waiter me;
    lock(&me);
    count++;
    unlock(&me);
}

void P0(void) { increment(); }
void P1(void) { increment(); }
