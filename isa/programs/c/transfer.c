// Two mutexes taken in opposite orders; can deadlock
#include <assert.h>
#include <pthread.h>

struct account {
    pthread_mutex_t lock;
    int balance;
} cash = {PTHREAD_MUTEX_INITIALIZER, 10}, savings = {PTHREAD_MUTEX_INITIALIZER, 10};

void *pay_from(void *account) {
    struct account *from = account, *to = from == &cash ? &savings : &cash;
    pthread_mutex_lock(&from->lock);
    pthread_mutex_lock(&to->lock);
    from->balance--;
    to->balance++;
    pthread_mutex_unlock(&to->lock);
    pthread_mutex_unlock(&from->lock);
    return NULL;
}

int main(void) {
    pthread_t one, other;
    pthread_create(&one, NULL, pay_from, &cash);
    pthread_create(&other, NULL, pay_from, &savings);
    pthread_join(one, NULL);
    pthread_join(other, NULL);
    assert(cash.balance + savings.balance == 20);
}
