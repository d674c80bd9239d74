// Every assertion holds with any conforming C library on a 64-bit machine.
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <stdint.h>
static int by_value(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }
static int by_byte(const void *a, const void *b) { return *(const char *)a - *(const char *)b; }
#define PRINTS(text, ...) (assert(snprintf(b, sizeof b, __VA_ARGS__) == sizeof text - 1), assert(!strcmp(b, text)))
int main(void) {
    char b[80], *end;
    PRINTS("-5|   42|42   |00042|+7| 7", "%d|%5d|%-5d|%05d|%+d|% d", -5, 42, 42, 42, 7, 7);
    PRINTS("ff|FF|0xff|17|017|4294967295", "%x|%X|%#x|%o|%#o|%u", 255, 255, 255, 15, 15, -1);
    PRINTS("-9223372036854775808|18446744073709551615", "%ld|%llu", INT64_MIN, -1ull);
    PRINTS("-1|255|007|  007||-0012", "%hd|%hhu|%.3d|%5.3d|%.0d|%05d", 65535, -1, 7, 7, 0, -12);
    PRINTS("ab|   ab|ab   |a|x|  x|x  |%|0x10|0", "%s|%5s|%-5s|%.1s|%c|%3c|%*c|%%|%p|%zu", "ab", "ab", "ab", "ab", 'x', 'x', -3, 'x', (void *)16, (size_t)0);
    assert(snprintf(b, 3, "%d", 12345) == 5 && !strcmp(b, "12"));
    assert(sprintf(b, "%s%d", "n", 1) == 2 && !strcmp(strcat(b, "!"), "n1!"));
    assert(strcmp("a", "b") < 0 && strcmp("ab", "a") > 0 && !strncmp("abc", "abd", 2));
    assert(!memcmp(strncpy(b, "a", 3), "a\0", 3) && strnlen("abc", 2) == 2);
    strcpy(b, "hello");
    assert(strchr(b, 'l') == b + 2 && strrchr(b, 'l') == b + 3 && !strchr(b, 'z') && memchr(b, 'o', 5) == b + 4 && !memchr(b, 'o', 4));
    assert(atoi(" -12x") == -12 && atol("+7") == 7 && strtol("0x1Fg", &end, 0) == 31 && *end == 'g' && strtol("017", 0, 0) == 15 && strtoul("z", 0, 36) == 35);
    assert(abs(-3) == 3 && labs(4) == 4);
    int a[] = {3, 1, 2, 1};
    qsort(a, 4, sizeof *a, by_value);
    qsort(b, 5, 1, by_byte);
    assert(a[0] == 1 && a[1] == 1 && a[2] == 2 && a[3] == 3 && !strcmp(b, "ehllo"));
    char *copy = realloc(strdup("abc"), 13);
    assert(!strcmp(copy, "abc"));
    free(copy);
    void *p;
    assert(!posix_memalign(&p, 256, 8) && (uintptr_t)p % 256 == 0 && (uintptr_t)aligned_alloc(64, 64) % 64 == 0);
    free(p);
    srand(5); int r = rand(); srand(5);
    assert(r == rand() && r != rand() && r >= 0);
    return 0;
}
