/* The lines of `adcs simulate --software` and of a link, for tests on the ground. They need neither
 * strtod nor a printf that can write floats. A flight build can leave adcs_lines.c out.
 */
#ifndef ADCS_LINES_H
#define ADCS_LINES_H

#include "adcs.h"

#ifdef __cplusplus
extern "C" {
#endif

#define ADCS_MOST_VALUES (ADCS_MOST_CHANNELS > 16 ? ADCS_MOST_CHANNELS : 16)
/* A longer line is none of ours, and is skipped. */
#define ADCS_LONGEST_LINE (ADCS_LONGEST_NAME + 32 + 26 * ADCS_MOST_VALUES)

typedef struct {
  /* The line that has just ended, `name,t,rest`. It holds until the next byte. */
  const char *name, *rest;
  double t;
  float values[ADCS_MOST_VALUES]; /* the rest as numbers; NaN for what is no number */
  int count;
  AdcsEstimate estimate; /* of the last step */

  AdcsFilter *filter;
  void (*send)(const char *text);
  char text[ADCS_LONGEST_LINE + 1];
  size_t length;
  unsigned char has_aligned, conditions[ADCS_SENSOR_COUNT];
} AdcsLines;

void adcs_lines_init(AdcsLines *lines, AdcsFilter *filter, void (*send)(const char *text));

/* Give it each byte that arrives. It returns 1 when a line has ended and been acted on: the filter
 * has got the sample or the reference, or has made the step and sent its attitude. After a step,
 * send your commands and then "done\n". No attitude is sent before the filter has first aligned. */
int adcs_lines_receive(AdcsLines *lines, char byte);

/* Sends `name,t,values...`. */
void adcs_lines_send(const AdcsLines *lines, const char *name, double t, const float *values,
                     int count);

#ifdef __cplusplus
}
#endif
#endif
