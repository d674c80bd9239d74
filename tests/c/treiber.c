/* A Treiber stack. Each core pushes a node and pops one: both values must come out. */
#include <assert.h>
#include <stdatomic.h>

__asm__("!@ cores worker(0) worker(1)");
__asm__("!@ final add_up");
__asm__("!@ forall total=30");

struct node {
    struct node *next;
    int value;
};

static _Atomic(struct node *) top;
static struct node nodes[2];
static int popped[2];
int total;

static void push(struct node *node) {
    struct node *old = atomic_load_explicit(&top, memory_order_relaxed);
    do
        node->next = old;
    while (!atomic_compare_exchange_weak_explicit(&top, &old, node, memory_order_release, memory_order_relaxed));
}

static struct node *pop(void) {
    struct node *old = atomic_load_explicit(&top, memory_order_acquire);
    while (old && !atomic_compare_exchange_weak_explicit(&top, &old, old->next, memory_order_acquire,
                                                         memory_order_acquire))
        ;
    return old;
}

void worker(int id) {
    nodes[id].value = 10 * (id + 1);
    push(&nodes[id]);
    struct node *node = pop();
    assert(node);
    popped[id] = node->value;
}

void add_up(void) { total = popped[0] + popped[1]; }
