/* One long computation on one core, in which two instructions of every eight touch memory. */
asm("!@ observe digest");

unsigned numbers[2048];
unsigned digest;

void P0(void) {
    unsigned hash = 1;
    for (int round = 0; round < 2000; round++) {
        for (int at = 0; at < 2048; at++) {
            hash = 31 * hash + numbers[at];
            numbers[at] = hash;
        }
    }
    digest = hash;
}
