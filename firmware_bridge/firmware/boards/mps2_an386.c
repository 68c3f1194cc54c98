/* Arm's MPS2-AN386, a Cortex-M4F, as QEMU emulates it: start-up, SysTick and UART0. */
#include "lfc_board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CTRL REGISTER(0x40004008u)
#define UART_INTCLEAR REGISTER(0x4000400Cu)
#define UART_BAUDDIV REGISTER(0x40004010u)
#define SYSTICK_CTRL REGISTER(0xE000E010u)
#define SYSTICK_RELOAD REGISTER(0xE000E014u)
#define NVIC_ENABLE REGISTER(0xE000E100u)
#define RESET_CONTROL REGISTER(0xE000ED0Cu)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88u)

enum { STATE_TX_FULL = 1, STATE_RX_FULL = 2 };
enum { CTRL_TX = 1, CTRL_RX = 2, CTRL_RX_INTERRUPT = 8 };
enum { INTERRUPT_RX = 2, UART_RX_IRQ = 0 };
enum { SYSTICK_ON = 1, SYSTICK_INTERRUPT = 2, SYSTICK_CORE_CLOCK = 4 };

#define CLOCK_HZ 25000000u
#define BAUD 115200u
#define RING_BYTES 2048u
#define FPU_FULL_ACCESS (0xFu << 20)
#define RESET_REQUEST 0x05FA0004u

static volatile uint8_t ring[RING_BYTES];
static volatile uint32_t ring_in, ring_out, millis;

static void on_uart_byte(void)
{
    UART_INTCLEAR = INTERRUPT_RX;
    while (UART_STATE & STATE_RX_FULL) {
        const uint8_t byte = (uint8_t)UART_DATA;
        if (ring_in - ring_out < RING_BYTES) {
            ring[ring_in % RING_BYTES] = byte;
            ring_in++;
        }
    }
}

static void on_tick(void)
{
    millis++;
}

void lfc_board_init(void)
{
    UART_BAUDDIV = CLOCK_HZ / BAUD;
    UART_CTRL = CTRL_TX | CTRL_RX | CTRL_RX_INTERRUPT;
    (void)UART_DATA; /* or a byte sent during boot stalls the receiver */
    NVIC_ENABLE = 1u << UART_RX_IRQ;
    SYSTICK_RELOAD = CLOCK_HZ / 1000u - 1u;
    SYSTICK_CTRL = SYSTICK_ON | SYSTICK_INTERRUPT | SYSTICK_CORE_CLOCK;
}

int lfc_board_read(void)
{
    if (ring_in == ring_out) {
        return -1;
    }
    const uint8_t byte = ring[ring_out % RING_BYTES];
    ring_out++;
    return byte;
}

void lfc_board_write(const uint8_t *bytes, size_t count)
{
    while (count--) {
        while (UART_STATE & STATE_TX_FULL) {
        }
        UART_DATA = *bytes++;
    }
}

uint32_t lfc_board_millis(void)
{
    return millis;
}

void lfc_board_wait(void)
{
    /* With interrupts masked, a byte that comes between the test and the sleep still wakes it. */
    __asm__ volatile("cpsid i" ::: "memory");
    if (ring_in == ring_out) {
        __asm__ volatile("wfi");
    }
    __asm__ volatile("cpsie i" ::: "memory");
}

/* From the linker script. */
extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
int main(void);

/* A restart applies the safe commands, where a halt would leave the last ones in force. */
static void on_fault(void)
{
    RESET_CONTROL = RESET_REQUEST;
    for (;;) {
    }
}

void on_reset(void)
{
    COPROCESSOR_ACCESS |= FPU_FULL_ACCESS;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    const uint32_t *image = data_image;
    for (uint32_t *word = data_start; word < data_end; word++) {
        *word = *image++;
    }
    for (uint32_t *word = bss_start; word < bss_end; word++) {
        *word = 0;
    }
    main();
    on_fault();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void), (*unused[11])(void);
    void (*systick)(void), (*uart_rx)(void);
} vectors = {stack_top, on_reset, on_fault, on_fault, {0}, on_tick, on_uart_byte};
