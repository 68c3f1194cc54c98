#include "lfc_frame.h"

#include "lfc_board.h"

#define LONGEST_RUN 254u

/* Bit by bit: frames are short, and a table would cost a kilobyte. */
static uint32_t crc32(const uint8_t *bytes, size_t count)
{
    uint32_t crc = 0xFFFFFFFFu;
    while (count--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (crc & 1u ? 0xEDB88320u : 0u);
        }
    }
    return ~crc;
}

static void append(lfc_decoder *decoder, uint8_t byte)
{
    if (decoder->size < LFC_MAX_BODY) {
        decoder->body[decoder->size++] = byte;
    } else {
        decoder->too_long = true;
    }
}

static bool finish(lfc_decoder *decoder, lfc_frame *frame)
{
    const size_t size = decoder->size;
    const bool whole = !decoder->too_long && decoder->run_left == 0;
    decoder->size = 0;
    decoder->run_left = 0;
    decoder->zero_due = decoder->too_long = false;
    if (!whole || size < LFC_HEADER_BYTES + LFC_CRC_BYTES) {
        return false;
    }
    const size_t covered = size - LFC_CRC_BYTES;
    if (crc32(decoder->body, covered) != lfc_get_u32(decoder->body + covered)) {
        return false;
    }
    frame->kind = decoder->body[0];
    frame->sequence = lfc_get_u16(decoder->body + 1);
    frame->payload = decoder->body + LFC_HEADER_BYTES;
    frame->size = covered - LFC_HEADER_BYTES;
    return true;
}

bool lfc_frame_decode(lfc_decoder *decoder, uint8_t byte, lfc_frame *frame)
{
    if (byte == 0) {
        return finish(decoder, frame);
    }
    if (decoder->run_left > 0) {
        append(decoder, byte);
        decoder->run_left--;
        return false;
    }
    if (decoder->zero_due) {
        append(decoder, 0);
    }
    decoder->run_left = (uint8_t)(byte - 1);
    decoder->zero_due = byte <= LONGEST_RUN;
    return false;
}

void lfc_frame_send(const lfc_frame *frame)
{
    uint8_t body[LFC_MAX_BODY];
    uint8_t wire[LFC_MAX_BODY + LFC_MAX_BODY / LONGEST_RUN + 3];
    if (frame->size > LFC_MAX_PAYLOAD) {
        return;
    }
    const size_t covered = LFC_HEADER_BYTES + frame->size;
    body[0] = frame->kind;
    lfc_put_u16(body + 1, frame->sequence);
    if (frame->size > 0) {
        memcpy(body + LFC_HEADER_BYTES, frame->payload, frame->size);
    }
    lfc_put_u32(body + covered, crc32(body, covered));

    /* The leading zero ends any noise or half frame that came before. */
    wire[0] = 0;
    size_t code_at = 1, end = 2;
    for (size_t i = 0; i < covered + LFC_CRC_BYTES; i++) {
        if (body[i] != 0) {
            wire[end++] = body[i];
        }
        if (body[i] == 0 || end - code_at > LONGEST_RUN) {
            wire[code_at] = (uint8_t)(end - code_at);
            code_at = end++;
        }
    }
    wire[code_at] = (uint8_t)(end - code_at);
    wire[end++] = 0;
    lfc_board_write(wire, end);
}
