/* A small PLC on libmodbus: one area, scaled 16-bit registers, and no function 23.
 *
 * Usage: plc lockstep|clock [SERIAL_PORT]. Once it serves, it prints its TCP port, or 0.
 * The plant rests until the first write.
 */
#include <arpa/inet.h>
#include <math.h>
#include <modbus.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "one_area.h"

enum { FREQUENCY = 0, COUNTER = 1, COMMAND = 100, HEARTBEAT = 101, HOLDING_COUNT };
enum { LOAD = 0, INPUT_COUNT };

static one_area area;
static bool started;

static uint64_t periods_on_the_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return ((uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000) / ONE_AREA_PERIOD_MS;
}

static void tick(uint16_t *holding)
{
    if (started) {
        one_area_advance(&area, (int16_t)holding[COMMAND] * 0.0001f);
    }
    holding[FREQUENCY] = (uint16_t)lround(50000.0 + 1000.0 * area.frequency);
    holding[COUNTER]++;
}

static void answer(modbus_t *bus, modbus_mapping_t *map, const uint8_t *request, int size,
                   bool lockstep)
{
    static uint64_t ticked;
    uint16_t *holding = map->tab_registers;
    const uint8_t function = request[modbus_get_header_length(bus)];
    const bool writes = function == MODBUS_FC_WRITE_SINGLE_REGISTER ||
                        function == MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
    if (function == MODBUS_FC_WRITE_AND_READ_REGISTERS) {
        modbus_reply_exception(bus, request, MODBUS_EXCEPTION_ILLEGAL_FUNCTION);
        return;
    }
    const uint64_t now = periods_on_the_clock();
    for (ticked = ticked ? ticked : now; !lockstep && ticked < now; ticked++) {
        tick(holding);
    }
    const uint16_t heartbeat = holding[HEARTBEAT];
    modbus_reply(bus, request, size, map);
    if (writes) {
        started = true;
        if (lockstep && holding[HEARTBEAT] != heartbeat) {
            tick(holding);
        }
    }
}

int main(int argc, char **argv)
{
    const bool lockstep = argc > 1 && strcmp(argv[1], "lockstep") == 0, rtu = argc > 2;
    modbus_t *bus =
        rtu ? modbus_new_rtu(argv[2], 115200, 'N', 8, 2) : modbus_new_tcp("127.0.0.1", 0);
    modbus_mapping_t *map = modbus_mapping_new(0, 0, HOLDING_COUNT, INPUT_COUNT);
    map->tab_registers[FREQUENCY] = 50000;
    map->tab_registers[HEARTBEAT] = UINT16_MAX; /* so that a first heartbeat of 0 is new */
    map->tab_input_registers[LOAD] = (uint16_t)lround(ONE_AREA_LOAD / 0.0001);
    modbus_set_slave(bus, 1);

    struct sockaddr_in address = {0};
    socklen_t address_size = sizeof address;
    int listener = rtu ? modbus_connect(bus) : modbus_tcp_listen(bus, 1);
    if (listener < 0 || (!rtu && getsockname(listener, (void *)&address, &address_size) < 0)) {
        perror("plc");
        return 1;
    }
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);

    while (rtu || modbus_tcp_accept(bus, &listener) >= 0) {
        uint8_t request[MODBUS_MAX_ADU_LENGTH];
        for (int size; (size = modbus_receive(bus, request)) >= 0;) {
            if (size > 0) {
                answer(bus, map, request, size, lockstep);
            }
        }
        if (rtu) {
            break;
        }
        modbus_close(bus);
    }
    return 1;
}
