// A mailbox on a condition variable; right in every model
#include <assert.h>
#include <pthread.h>

pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
int letter;

void *sender(void *unused) {
    for (int next = 1; next <= 2; next++) {
        pthread_mutex_lock(&lock);
        while (letter != 0) pthread_cond_wait(&changed, &lock);
        letter = next;
        pthread_cond_signal(&changed);
        pthread_mutex_unlock(&lock);
    }
    return NULL;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, sender, NULL);
    for (int expected = 1; expected <= 2; expected++) {
        pthread_mutex_lock(&lock);
        while (letter == 0) pthread_cond_wait(&changed, &lock);
        assert(letter == expected);
        letter = 0;
        pthread_cond_signal(&changed);
        pthread_mutex_unlock(&lock);
    }
    pthread_join(thread, NULL);
}
