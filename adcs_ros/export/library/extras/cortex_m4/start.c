/* The vector table for QEMU's board mps2-an386, a Cortex-M4F. A real board comes with its own. */
#include <stdlib.h>

#define COPROCESSOR_ACCESS (*(volatile unsigned *)0xE000ED88)
#define FLOATING_POINT_UNIT (0xFu << 20)
#define END_OF_RAM 0x20400000

void _start(void); /* the C library's */

static void reset(void) {
  COPROCESSOR_ACCESS |= FLOATING_POINT_UNIT;
  __asm__ volatile("dsb\n\tisb");
  _start();
}

static void fault(void) { _Exit(3); } /* or the emulator would spin for ever */

static const struct {
  unsigned stack;
  void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors __attribute__((section(".vectors"), used)) = {END_OF_RAM, reset, fault, fault};
