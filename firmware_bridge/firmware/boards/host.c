/* A POSIX process as a board: its UART is standard input and output. */
#define _XOPEN_SOURCE 700

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "lfc_board.h"

static uint8_t received[256];
static size_t received_count, received_next;

static int input_ready(int timeout_ms)
{
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};
    return poll(&input, 1, timeout_ms) > 0;
}

void lfc_board_init(void)
{
    struct termios settings;
    if (tcgetattr(STDIN_FILENO, &settings) == 0) {
        settings.c_iflag = settings.c_oflag = settings.c_lflag = 0;
        settings.c_cc[VMIN] = 1;
        settings.c_cc[VTIME] = 0;
        tcsetattr(STDIN_FILENO, TCSANOW, &settings);
    }
}

int lfc_board_read(void)
{
    if (received_next == received_count) {
        if (!input_ready(0)) {
            return -1;
        }
        const ssize_t count = read(STDIN_FILENO, received, sizeof received);
        if (count <= 0) {
            exit(EXIT_SUCCESS); /* the line has gone */
        }
        received_count = (size_t)count;
        received_next = 0;
    }
    return received[received_next++];
}

void lfc_board_write(const uint8_t *bytes, size_t count)
{
    while (count > 0) {
        const ssize_t written = write(STDOUT_FILENO, bytes, count);
        if (written >= 0) {
            bytes += written;
            count -= (size_t)written;
        } else if (errno != EINTR && errno != EAGAIN) {
            exit(EXIT_FAILURE);
        }
    }
}

uint32_t lfc_board_millis(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000u + (uint32_t)(now.tv_nsec / 1000000);
}

void lfc_board_wait(void)
{
    if (received_next == received_count) {
        input_ready(1);
    }
}
