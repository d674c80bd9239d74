/* The Michael-Scott queue, on the heap. Two cores enqueue and one of them then dequeues. Nodes are
   freed only when both have stopped, since the other core may still be reading one. */
#include <assert.h>
#include <stdatomic.h>
#include <stdlib.h>

__asm__("!@ setup create");
__asm__("!@ final destroy");
__asm__("!@ forall (first=1 && second=2) || (first=2 && second=1)");

struct node {
    _Atomic(struct node *) next;
    int value;
};

static _Atomic(struct node *) head, tail;
static struct node *oldest;
int first, second;

static void enqueue(int value) {
    struct node *node = calloc(1, sizeof *node);
    node->value = value;
    for (;;) {
        struct node *last = atomic_load(&tail), *next = NULL;
        if (atomic_compare_exchange_strong(&last->next, &next, node)) {
            atomic_compare_exchange_strong(&tail, &last, node);
            return;
        }
        atomic_compare_exchange_strong(&tail, &last, next);
    }
}

static int dequeue(void) {
    for (;;) {
        struct node *dummy = atomic_load(&head), *last = atomic_load(&tail);
        struct node *next = atomic_load(&dummy->next);
        assert(next);
        if (dummy == last)
            atomic_compare_exchange_strong(&tail, &last, next);
        else if (atomic_compare_exchange_strong(&head, &dummy, next))
            return next->value;
    }
}

void create(void) {
    oldest = malloc(sizeof *oldest);
    atomic_init(&oldest->next, NULL);
    head = tail = oldest;
}

void P0(void) { enqueue(1); }

void P1(void) {
    enqueue(2);
    first = dequeue();
}

void destroy(void) {
    second = dequeue();
    while (oldest) {
        struct node *next = oldest->next;
        free(oldest);
        oldest = next;
    }
}
