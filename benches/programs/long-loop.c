/* One long computation on one core: a CRC over a buffer, again and again. */
asm("!@ observe digest");

unsigned char buffer[4096];
unsigned digest;

void P0(void) {
    unsigned crc = ~0u;
    for (int round = 0; round < 200; round++) {
        for (int at = 0; at < 4096; at++) {
            crc ^= buffer[at];
            for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (0xedb88320 & -(crc & 1));
            buffer[at] = crc;
        }
    }
    digest = crc;
}
