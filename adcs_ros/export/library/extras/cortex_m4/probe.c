/* What the filter costs in the emulator. The linker puts these functions round the library's.
 *
 * With -icount, each instruction takes the same emulated time, so the SysTick timer counts them.
 * The stack is painted before each call, and searched afterwards for the deepest word that changed.
 */
#include <stdio.h>

#include "adcs.h"

#define SYSTICK ((volatile unsigned *)0xE000E010) /* control, reload and count */
#define MOST_TICKS 0xFFFFFFu
#define PAINT 0xC5C5C5C5u
#define PAINTED_WORDS 1024
#define LOOP_TURNS 10000u /* of two instructions each */

static int was_tracking;
static unsigned ticks, most_ticks, most_tracking_ticks, most_stack, loop_ticks;

#define MEASURE(call)                                                         \
  do {                                                                        \
    volatile unsigned *top;                                                   \
    __asm__ volatile("mov %0, sp" : "=r"(top));                               \
    for (int k = 1; k <= PAINTED_WORDS; k++) top[-k] = PAINT;                 \
    unsigned before = SYSTICK[2];                                             \
    call;                                                                     \
    ticks += (before - SYSTICK[2]) & MOST_TICKS;                              \
    int words = PAINTED_WORDS;                                                \
    while (words > 0 && top[-words] == PAINT) words--;                        \
    if (4u * (unsigned)words > most_stack) most_stack = 4u * (unsigned)words; \
  } while (0)

void __real_adcs_take(AdcsFilter *, int, double, const float *, int);
void __real_adcs_take_reference(AdcsFilter *, int, double, AdcsVector);
void __real_adcs_step(AdcsFilter *, double, AdcsEstimate *);

void __wrap_adcs_take(AdcsFilter *filter, int sensor, double t, const float *values, int count) {
  MEASURE(__real_adcs_take(filter, sensor, t, values, count));
}

void __wrap_adcs_take_reference(AdcsFilter *filter, int sensor, double t, AdcsVector reference) {
  MEASURE(__real_adcs_take_reference(filter, sensor, t, reference));
}

void __wrap_adcs_step(AdcsFilter *filter, double t, AdcsEstimate *estimate) {
  MEASURE(__real_adcs_step(filter, t, estimate));
  if (ticks > most_ticks) most_ticks = ticks;
  int is_tracking = estimate->status == ADCS_TRACKING;
  if (was_tracking && is_tracking && ticks > most_tracking_ticks) most_tracking_ticks = ticks;
  was_tracking = is_tracking;
  ticks = 0;
}

/* A loop of known length shows how many ticks an instruction takes. */
__attribute__((constructor)) static void start_timer(void) {
  unsigned turns = LOOP_TURNS;
  SYSTICK[1] = MOST_TICKS;
  SYSTICK[2] = 0;
  SYSTICK[0] = 5; /* on, from the processor's clock */
  while (!SYSTICK[2]) continue;
  unsigned before = SYSTICK[2];
  __asm__ volatile("1: subs %0, #1\n\tbne 1b" : "+r"(turns) : : "cc");
  loop_ticks = (before - SYSTICK[2]) & MOST_TICKS;
}

static unsigned instructions(unsigned long long count) {
  return (unsigned)(count * 2 * LOOP_TURNS / loop_ticks);
}

__attribute__((destructor)) static void report(void) {
  printf("# tracking %u longest %u stack %u filter %u calibration %u\n",
         instructions(most_tracking_ticks), instructions(most_ticks), most_stack,
         (unsigned)sizeof(AdcsFilter), (unsigned)sizeof(AdcsCalibration));
  fflush(stdout);
}
