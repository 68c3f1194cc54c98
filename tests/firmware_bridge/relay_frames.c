/* Sends back every sound frame that it decodes, so that a test can compare C with Python. */
#include "lfc_board.h"
#include "lfc_frame.h"

int main(void)
{
    static lfc_decoder decoder;
    for (lfc_board_init();; lfc_board_wait()) {
        lfc_frame frame;
        const int byte = lfc_board_read();
        if (byte >= 0 && lfc_frame_decode(&decoder, (uint8_t)byte, &frame)) {
            lfc_frame_send(&frame);
        }
    }
}
