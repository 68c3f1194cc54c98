/* A board whose time is made up, so that a test sees the same cycles on any machine.
 *
 * Each frame is printed with the time, as "ms hex". The answer is a line "ms hex" too: how long
 * the board stands still, and the bytes that it then hears ("-" for none).
 */
#include <stdio.h>
#include <stdlib.h>

#include "lfc_board.h"

static uint32_t now;
static char heard[4096] = "-";
static const char *next = heard;

void lfc_board_init(void) {}

int lfc_board_read(void)
{
    unsigned byte;
    if (*next == '-' || sscanf(next, "%2x", &byte) != 1) {
        return -1;
    }
    next += 2;
    return (int)byte;
}

void lfc_board_write(const uint8_t *bytes, size_t count)
{
    unsigned stall;
    printf("%u ", (unsigned)now);
    for (size_t i = 0; i < count; i++) {
        printf("%02x", bytes[i]);
    }
    printf("\n");
    fflush(stdout);
    if (scanf("%u %4095s", &stall, heard) != 2) {
        exit(EXIT_SUCCESS);
    }
    now += stall;
    next = heard;
}

uint32_t lfc_board_millis(void)
{
    return now;
}

void lfc_board_wait(void)
{
    now++;
}
