#include "lfc_rig.h"

#include "lfc_board.h"

static void apply_safe(lfc_rig *rig)
{
    float commands[LFC_MAX_COMMANDS] = {0};
    for (size_t i = 0; i < rig->config->commands; i++) {
        commands[i] = rig->config->limits[i].safe;
    }
    rig->driven = false;
    rig->config->apply(commands, LFC_SAFE);
}

static void reply(const lfc_frame *request, const uint8_t *payload, size_t size)
{
    const lfc_frame frame = {(uint8_t)(request->kind | LFC_REPLY), request->sequence, payload, size};
    lfc_frame_send(&frame);
}

static void refuse(const lfc_frame *request, uint8_t reason)
{
    const lfc_frame frame = {LFC_REFUSED, request->sequence, &reason, 1};
    lfc_frame_send(&frame);
}

static void answer_hello(lfc_rig *rig, const lfc_frame *request)
{
    uint8_t identity[LFC_IDENTITY_BYTES] = {LFC_VERSION, rig->config->areas};
    lfc_put_u16(identity + 2, rig->config->commands);
    rig->greeted = request->payload[0] == LFC_VERSION;
    rig->heartbeat_known = false;
    rig->sequence = request->sequence;
    reply(request, identity, sizeof identity);
}

static void answer_read(const lfc_rig *rig, const lfc_frame *request)
{
    uint8_t payload[LFC_SAMPLE_BYTES(LFC_MAX_AREAS)];
    lfc_sample sample;
    memset(&sample, 0, sizeof sample);
    rig->config->measure(&sample);
    lfc_put_u32(payload, sample.counter);
    lfc_put_float(payload + 4, sample.time);
    for (size_t i = 0; i < rig->config->areas; i++) {
        uint8_t *area = payload + LFC_SAMPLE_BYTES(i);
        lfc_put_float(area, sample.area[i].frequency);
        lfc_put_float(area + 4, sample.area[i].tie);
        lfc_put_float(area + 8, sample.area[i].load);
    }
    reply(request, payload, LFC_SAMPLE_BYTES(rig->config->areas));
}

static void answer_write(lfc_rig *rig, const lfc_frame *request)
{
    float commands[LFC_MAX_COMMANDS] = {0};
    for (size_t i = 0; i < rig->config->commands; i++) {
        const lfc_limits *limits = &rig->config->limits[i];
        const uint8_t *bytes = request->payload + LFC_WRITE_BYTES(i);
        if (!lfc_is_finite(bytes)) {
            refuse(request, LFC_NOT_FINITE);
            return;
        }
        const float value = lfc_get_float(bytes);
        commands[i] = value < limits->min ? limits->min : value > limits->max ? limits->max : value;
    }
    const uint32_t heartbeat = lfc_get_u32(request->payload);
    const bool is_new = !rig->heartbeat_known || heartbeat != rig->heartbeat;
    if (is_new) {
        rig->heartbeat = heartbeat;
        rig->heartbeat_ms = lfc_board_millis();
        rig->heartbeat_known = rig->driven = true;
    } else if (!rig->driven) {
        /* A controller that is stuck must not undo the watchdog's work. */
        refuse(request, LFC_STALE);
        return;
    }
    rig->config->apply(commands, is_new ? LFC_NEW_HEARTBEAT : LFC_SAME_HEARTBEAT);
    reply(request, NULL, 0);
}

static void answer(lfc_rig *rig, const lfc_frame *request)
{
    const bool is_read = request->kind == LFC_READ && request->size == 0;
    const bool is_write =
        request->kind == LFC_WRITE && request->size == LFC_WRITE_BYTES(rig->config->commands);
    const uint16_t ahead = (uint16_t)(request->sequence - rig->sequence);

    if (request->kind & LFC_REPLY) {
        return; /* our own reply, echoed */
    }
    if (request->kind == LFC_HELLO && request->size > 0) {
        answer_hello(rig, request);
    } else if (!is_read && !is_write) {
        refuse(request, LFC_MALFORMED);
    } else if (!rig->greeted) {
        refuse(request, LFC_NO_HANDSHAKE);
    } else if (ahead == 0 || ahead >= 0x8000u) {
        refuse(request, LFC_STALE);
    } else {
        rig->sequence = request->sequence;
        if (is_read) {
            answer_read(rig, request);
        } else {
            answer_write(rig, request);
        }
    }
}

bool lfc_rig_init(lfc_rig *rig, const lfc_rig_config *config)
{
    if (config->areas > LFC_MAX_AREAS || config->commands > LFC_MAX_COMMANDS ||
        config->watchdog_ms == 0) {
        return false;
    }
    for (size_t i = 0; i < config->commands; i++) {
        const lfc_limits *limits = &config->limits[i];
        if (!(limits->min <= limits->safe && limits->safe <= limits->max)) {
            return false;
        }
    }
    memset(rig, 0, sizeof *rig);
    rig->config = config;
    apply_safe(rig);
    return true;
}

void lfc_rig_poll(lfc_rig *rig)
{
    if (rig->driven && lfc_board_millis() - rig->heartbeat_ms > rig->config->watchdog_ms) {
        apply_safe(rig);
    }
    /* Bounded, so that a flood of bytes starves neither the watchdog nor the main loop. */
    for (size_t budget = 2 * LFC_MAX_BODY; budget > 0; budget--) {
        lfc_frame request;
        const int byte = lfc_board_read();
        if (byte < 0) {
            return;
        }
        if (lfc_frame_decode(&rig->decoder, (uint8_t)byte, &request)) {
            answer(rig, &request);
        }
    }
}
