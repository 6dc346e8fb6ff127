#include "adcs_lines.h"

#include "adcs_internal.h"

#define MOST_DIGITS 1e18 /* fit a long long */

static const char *const statuses[] = {"waiting", "aligning", "tracking", "coasting",
                                       "inconsistent"};
static const char *const conditions[] = {"ok",
                                         "silent",
                                         "noisy",
                                         "isolated",
                                         "stuck",
                                         "saturated",
                                         "invalid",
                                         "mistimed",
                                         "without a reference",
                                         "without a signal"};

static int is_digit(char c) { return c >= '0' && c <= '9'; }

static double times_ten_to_the(double value, int exponent) {
  double power = 1;
  for (int k = exponent < 0 ? -exponent : exponent; k > 0 && power < 1e300; k--) power *= 10;
  return exponent < 0 ? value / power : value * power;
}

/* Reads a cell, and moves on to the next one. */
static double read_number(const char **cursor) {
  const char *at = *cursor + strspn(*cursor, " ");
  double value = 0, sign = *at == '-' ? -1 : 1;
  int digits = 0, exponent = 0;
  at += *at == '-' || *at == '+';
  for (; is_digit(*at); digits++) value = 10 * value + (*at++ - '0');
  if (*at == '.') {
    for (at++; is_digit(*at); digits++, exponent--) value = 10 * value + (*at++ - '0');
  }
  if (*at == 'e' || *at == 'E') {
    int power = 0, is_negative = at[1] == '-';
    for (at += 1 + (is_negative || at[1] == '+'); is_digit(*at) && power < 1000; at++) {
      power = 10 * power + (*at - '0');
    }
    exponent += is_negative ? -power : power;
  }
  at += strspn(at, " ");
  int is_number = digits && (!*at || *at == ',');
  at += strcspn(at, ",");
  *cursor = at + (*at == ',');
  value = times_ten_to_the(value, exponent);
  return is_number && value < 1e30 ? sign * value : (double)NAN;
}

/* A comma, and a number with so many digits after its point. Unless it is a time, those are all but
 * the first of its digits, and an exponent follows. */
static void send_number(const AdcsLines *lines, double value, int decimals, int is_time) {
  char text[32], *at = text + sizeof text - 1;
  double size = fabs(value);
  int exponent = 0;
  *at = '\0';
  if (!(times_ten_to_the(size, decimals) < MOST_DIGITS)) {
    lines->send(",nan");
    return;
  }
  for (; !is_time && size > 0 && size < 0.1; size *= 10) exponent++;
  if (exponent) {
    for (; exponent; exponent /= 10) *--at = (char)('0' + exponent % 10);
    *--at = '-';
    *--at = 'e';
  }
  long long digits = (long long)(times_ten_to_the(size, decimals) + 0.5);
  for (int place = 0; place <= decimals || digits > 0; place++, digits /= 10) {
    if (place == decimals) *--at = '.';
    *--at = (char)('0' + digits % 10);
  }
  if (value < 0) *--at = '-';
  *--at = ',';
  lines->send(at);
}

void adcs_lines_send(const AdcsLines *lines, const char *name, double t, const float *values,
                     int count) {
  lines->send(name);
  send_number(lines, t, 6, 1);
  for (int i = 0; i < count; i++) send_number(lines, (double)values[i], 8, 0);
  lines->send("\n");
}

void adcs_lines_init(AdcsLines *lines, AdcsFilter *filter, void (*send)(const char *text)) {
  memset(lines, 0, sizeof *lines);
  memset(lines->conditions, ADCS_SILENT, sizeof lines->conditions);
  lines->name = lines->rest = "";
  lines->filter = filter;
  lines->send = send;
}

static void send_news(const AdcsLines *lines, const char *subject, const char *state) {
  const char *words[] = {"# ", subject, " is ", state, "\n"};
  for (size_t k = 0; k < sizeof words / sizeof *words; k++) lines->send(words[k]);
}

static void step(AdcsLines *lines) {
  AdcsEstimate *now = &lines->estimate, before = *now;
  adcs_step(lines->filter, lines->t, now);
  for (int sensor = 0; sensor < ADCS_SENSOR_COUNT; sensor++) {
    AdcsCondition condition = adcs_health(lines->filter, sensor).condition;
    if (condition == lines->conditions[sensor]) continue;
    lines->conditions[sensor] = (unsigned char)condition;
    send_news(lines, adcs_sources[sensor].name, conditions[condition]);
  }
  if (now->status != before.status) send_news(lines, "the filter", statuses[now->status]);
  int is_new = now->t != before.t || !lines->has_aligned;
  if (now->status >= ADCS_TRACKING) lines->has_aligned = 1;
  if (lines->has_aligned && is_new) {
    float values[] = {now->q.x,     now->q.y,     now->q.z,    now->q.w,
                      now->sigma.x, now->sigma.y, now->sigma.z};
    adcs_lines_send(lines, "attitude", now->t, values, 7);
  }
}

static void take_line(AdcsLines *lines) {
  char *comma = lines->text + strcspn(lines->text, ",");
  const char *cursor = comma + (*comma == ',');
  *comma = '\0';
  lines->name = lines->text;
  lines->t = read_number(&cursor);
  lines->rest = cursor;
  for (lines->count = 0; *cursor && lines->count < ADCS_MOST_VALUES;) {
    lines->values[lines->count++] = (float)read_number(&cursor);
  }
  if (*cursor) lines->count = 0; /* it has more values than any sensor */
  if (!strcmp(lines->name, "step")) {
    step(lines);
  } else if (strncmp(lines->name, "ref_", 4)) {
    adcs_take(lines->filter, adcs_find(lines->name), lines->t, lines->values, lines->count);
  } else if (lines->count == 3) {
    adcs_take_reference(lines->filter, adcs_find(lines->name + 4), lines->t, get(lines->values));
  }
}

int adcs_lines_receive(AdcsLines *lines, char byte) {
  size_t length = lines->length;
  if (byte != '\n' && byte != '\r') {
    if (length < ADCS_LONGEST_LINE) lines->text[lines->length++] = byte;
    return 0;
  }
  lines->length = 0;
  if (!length || length == ADCS_LONGEST_LINE) return 0;
  lines->text[length] = '\0';
  take_line(lines);
  return 1;
}
