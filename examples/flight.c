/* A small attitude filter and B-dot detumbling, in one file of C99 that is also valid C++.
 *
 * On a computer:  cc -O2 -o flight examples/flight.c -lm
 *                 ./adcs simulate --config orbit --config examples/flight.yaml \
 *                     --software ./flight --out first
 * On a board:     paste it into an Arduino sketch. With another framework, define ADCS_NO_MAIN,
 *                 write adcs_send() for your UART, and give each received byte to adcs_receive().
 *
 * It has met no real board. It allocates nothing, and needs neither a 64-bit double nor a printf
 * that can write floats. Quaternions are x y z w, body to reference.
 */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define MAX_DIPOLE 0.2f      /* A m^2 */
#define BDOT_GAIN 3e5f       /* A m^2 for each T/s */
#define BDOT_SMOOTHING 2.0f  /* s; the difference of two raw samples is mostly noise */
#define FIRST_MEMORY 5.0f    /* s over which the filter averages, at first */
#define LONGEST_MEMORY 50.0f /* and in the end */
#define LONGEST_LINE 96      /* a longer line is none of ours, and is skipped */

typedef struct { float x, y, z; } Vec;
typedef struct { long seconds; float fraction; } Stamp; /* a float cannot hold Unix time */

void adcs_send(const char *text);
void adcs_receive(char byte);
/* Declared here, since the Arduino tools would put their own declarations above the types. */
static Vec vec(float x, float y, float z);
static Vec add(Vec a, Vec b, float factor);
static Vec scale(Vec a, float factor);
static float dot(Vec a, Vec b);
static Vec cross(Vec a, Vec b);
static Vec unit(Vec a);
static Vec turn_onto(Vec a, Vec b);
static Vec in_body_axes(Vec vector_ref);
static void turn(Vec turn_body);
static float since_last(Stamp *last, Stamp now);
static void take_direction(Vec seen, Vec reference, float dt);
static void take_field(Vec sample, float dt);
static void send_vector(const char *name, const char *t, Vec values);
static void take_sample(const char *name, Stamp t, Vec values);

static const char *const DIRECTIONS[] = {"mag", "sun", "nadir", "accel"};
#define DIRECTION_COUNT (sizeof DIRECTIONS / sizeof *DIRECTIONS)

static Vec q_xyz, bias, first_reference, references[DIRECTION_COUNT], field, field_rate;
static float q_w = 1, memory; /* memory is 0 until the filter is aligned */
static Stamp gyro_stamp, stamps[DIRECTION_COUNT];

/* Vectors */

static Vec vec(float x, float y, float z) { Vec v = {x, y, z}; return v; }
static Vec scale(Vec a, float factor) { return vec(a.x * factor, a.y * factor, a.z * factor); }
static float dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static Vec unit(Vec a) { return dot(a, a) > 0 ? scale(a, 1 / sqrtf(dot(a, a))) : a; }

static Vec add(Vec a, Vec b, float factor) {
  return vec(a.x + factor * b.x, a.y + factor * b.y, a.z + factor * b.z);
}

static Vec cross(Vec a, Vec b) {
  return vec(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x);
}

/* The shortest rotation vector that takes the direction of a to that of b. */
static Vec turn_onto(Vec a, Vec b) {
  Vec axis = cross(a, b);
  return scale(unit(axis), atan2f(sqrtf(dot(axis, axis)), dot(a, b)));
}

/* A complementary filter: the gyro carries the attitude, and each direction pulls on it. */

static Vec in_body_axes(Vec vector_ref) {
  Vec twice = scale(cross(vector_ref, q_xyz), 2);
  return add(add(vector_ref, twice, q_w), cross(twice, q_xyz), 1);
}

static void turn(Vec turn_body) {
  float half = sqrtf(dot(turn_body, turn_body)) / 2;
  Vec v = scale(unit(turn_body), sinf(half));
  Vec xyz = add(add(scale(q_xyz, cosf(half)), v, q_w), cross(q_xyz, v), 1);
  float w = q_w * cosf(half) - dot(q_xyz, v);
  float size = sqrtf(dot(xyz, xyz) + w * w);
  q_xyz = scale(xyz, 1 / size);
  q_w = w / size;
}

static void take_direction(Vec seen, Vec reference, float dt) {
  Vec expected = in_body_axes(reference), apart = cross(first_reference, reference);
  if (memory > 0) { /* with the gains of a straight-line fit to the last so many seconds */
    Vec error = cross(seen, expected);
    turn(scale(error, 3 * dt / memory));
    bias = add(bias, error, -3 * dt / (memory * memory));
  } else if (dot(apart, apart) > 0.04f) { /* as TRIAD: a second direction, 12 degrees off or more */
    Vec axis = in_body_axes(first_reference);
    turn(turn_onto(cross(axis, seen), cross(axis, expected)));
    memory = FIRST_MEMORY;
  } else {
    turn(turn_onto(seen, expected));
    first_reference = reference;
  }
}

/* B-dot: a dipole against the change of the field in body axes takes energy out of the tumble. */

static void take_field(Vec sample, float dt) {
  if (dt > 0) {
    Vec change = scale(add(sample, field, -1), 1 / dt);
    field_rate = add(field_rate, add(change, field_rate, -1), dt / (BDOT_SMOOTHING + dt));
  }
  field = sample;
}

static float limited(float dipole) { return fmaxf(-MAX_DIPOLE, fminf(dipole, MAX_DIPOLE)); }

/* The lines */

/* With seven decimals, for a value within 200 of zero. */
static void send_number(float value) {
  char text[16], *at = text + sizeof text - 1;
  long digits = (long)(fabsf(value) * 1e7f + 0.5f);
  *at = '\0';
  for (int place = 0; place < 8 || digits > 0; place++, digits /= 10) {
    if (place == 7) *--at = '.';
    *--at = (char)('0' + digits % 10);
  }
  if (value < 0) *--at = '-';
  *--at = ',';
  adcs_send(at);
}

static void send_vector(const char *name, const char *t, Vec values) {
  adcs_send(name);
  adcs_send(",");
  adcs_send(t);
  send_number(values.x);
  send_number(values.y);
  send_number(values.z);
}

static void answer_step(const char *t) {
  Vec dipole = scale(field_rate, -BDOT_GAIN);
  if (memory > 0) {
    send_vector("attitude", t, q_xyz);
    send_number(q_w);
    adcs_send("\n");
  }
  send_vector("rods", t, vec(limited(dipole.x), limited(dipole.y), limited(dipole.z)));
  adcs_send("\ndone\n");
}

/* Seconds, or 0 for a first sample and for one after a gap. */
static float since_last(Stamp *last, Stamp now) {
  float dt = (float)(now.seconds - last->seconds) + (now.fraction - last->fraction);
  *last = now;
  return dt > 0 && dt < 1.5f ? dt : 0;
}

static void take_sample(const char *name, Stamp t, Vec values) {
  if (!strcmp(name, "gyro")) {
    float dt = since_last(&gyro_stamp, t);
    turn(scale(add(values, bias, -1), dt));
    if (memory > 0) memory = fminf(memory + dt, LONGEST_MEMORY);
  }
  for (unsigned i = 0; i < DIRECTION_COUNT; i++) {
    if (!strncmp(name, "ref_", 4) && !strcmp(name + 4, DIRECTIONS[i])) references[i] = unit(values);
    if (strcmp(name, DIRECTIONS[i])) continue;
    float dt = since_last(&stamps[i], t);
    if (!strcmp(name, "mag")) take_field(values, dt);
    if (dot(references[i], references[i]) > 0) take_direction(unit(values), references[i], dt);
  }
}

static void take_line(char *line) {
  char *at = strchr(line, ',');
  float values[3];
  Stamp t = {0, 0};
  if (!at) return;
  *at++ = '\0';
  if (!strcmp(line, "step")) {
    answer_step(at);
    return;
  }
  t.seconds = strtol(at, &at, 10);
  if (*at == '.') t.fraction = (float)strtod(at, &at);
  for (int i = 0; i < 3; i++) {
    if (*at != ',') return;
    values[i] = (float)strtod(at + 1, &at);
    if (!(fabsf(values[i]) < 1e6f)) return; /* one NaN would stay in the filter for good */
  }
  if (!*at) take_sample(line, t, vec(values[0], values[1], values[2]));
}

void adcs_receive(char byte) {
  static char line[LONGEST_LINE + 1];
  static unsigned length;
  if (byte == '\n' || byte == '\r') {
    line[length] = '\0';
    if (length < LONGEST_LINE) take_line(line);
    length = 0;
  } else if (length < LONGEST_LINE) {
    line[length++] = byte;
  }
}

/* All that depends on the platform */

#if defined(ARDUINO)

void adcs_send(const char *text) { Serial.print(text); }
void setup() { Serial.begin(115200); }

void loop() {
  while (Serial.available() > 0) adcs_receive((char)Serial.read());
}

#elif !defined(ADCS_NO_MAIN)

#include <stdio.h>

void adcs_send(const char *text) { fputs(text, stdout); }

int main(void) {
  for (int byte; (byte = getchar()) != EOF;) {
    adcs_receive((char)byte);
    if (byte == '\n') fflush(stdout);
  }
  return 0;
}

#endif
