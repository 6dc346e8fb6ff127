/* B-dot detumbling beside the exported filter, in C99 that is also valid C++.
 *
 * On a computer:  ./adcs export --config orbit --config examples/flight.yaml --out filter
 *                 docs/flight_software.md has the commands that build and run it.
 * On a board:     install that folder as an Arduino library, and paste this file into a sketch.
 *                 With another framework, define ADCS_NO_MAIN, write flight_send() for your UART,
 *                 call flight_start(), and give each received byte to flight_receive().
 *
 * A procedure can send it `idle`, or `bdot`, which is how it starts. It has met no real board.
 */

#include <adcs_lines.h>

#define MAX_DIPOLE 0.2f     /* A m^2 */
#define BDOT_GAIN 3e5f      /* A m^2 for each T/s */
#define BDOT_SMOOTHING 2.0f /* s; the difference of two raw samples is mostly noise */
#define LONGEST_PAUSE 1.5f  /* s; two samples that are further apart show no rate */

void flight_send(const char *text);
void flight_start(void);
void flight_receive(char byte);

static AdcsFilter filter;
static AdcsLines lines;
static int is_idle;
static double sample_t, field_t; /* of the magnetometer's last line, and of `field` */
static float field[3], field_rate[3];

/* B-dot: a dipole against the change of the field in body axes takes energy out of the tumble. */

static void follow_field(void) {
  int mag = adcs_find("mag");
  AdcsCondition condition = adcs_health(&filter, mag).condition;
  AdcsVector sample = adcs_last_sample_body(&filter, mag);
  const float now[3] = {sample.x, sample.y, sample.z};
  float dt = (float)(sample_t - field_t);
  /* Without the field, the rods must not go on pushing as they last did. */
  int is_blind =
      condition == ADCS_SILENT || condition == ADCS_STUCK || !(dt >= 0 && dt < LONGEST_PAUSE);
  int is_new = dt != 0 && condition != ADCS_INVALID && condition != ADCS_SATURATED;
  for (int i = 0; i < 3; i++) {
    if (is_blind)
      field_rate[i] = 0;
    else if (is_new)
      field_rate[i] += (now[i] - field[i] - field_rate[i] * dt) / (BDOT_SMOOTHING + dt);
    if (is_new) field[i] = now[i];
  }
  if (is_new) field_t = sample_t;
}

static void command_rods(float gain) {
  float dipole[3];
  for (int i = 0; i < 3; i++)
    dipole[i] = fmaxf(-MAX_DIPOLE, fminf(-gain * field_rate[i], MAX_DIPOLE));
  adcs_lines_send(&lines, "rods", lines.t, dipole, 3);
  adcs_take(&filter, adcs_find("rods"), lines.t, dipole, 3); /* a magnetometer may feel them */
}

/* The lines. The library gives the samples to the filter, and answers a step with the attitude. */

static void obey(const char *command) {
  if (strcmp(command, "idle") && strcmp(command, "bdot")) {
    flight_send("# \"");
    flight_send(command);
    flight_send("\" is not idle or bdot\n");
    return;
  }
  is_idle = !strcmp(command, "idle");
  command_rods(0);
}

void flight_start(void) {
  adcs_init(&filter, &adcs_exported_calibration);
  adcs_lines_init(&lines, &filter, flight_send);
}

void flight_receive(char byte) {
  if (!adcs_lines_receive(&lines, byte)) return;
  if (!strcmp(lines.name, "mag") && isfinite(lines.t)) sample_t = lines.t;
  if (!strcmp(lines.name, "command")) obey(lines.rest);
  if (!strcmp(lines.name, "step")) {
    follow_field();
    if (!is_idle) command_rods(BDOT_GAIN);
    flight_send("done\n");
  }
}

/* All that depends on the platform */

#if defined(ARDUINO)

void flight_send(const char *text) { Serial.print(text); }

void setup() {
  Serial.begin(115200);
  flight_start();
}

void loop() {
  while (Serial.available() > 0) flight_receive((char)Serial.read());
}

#elif !defined(ADCS_NO_MAIN)

#include <stdio.h>

void flight_send(const char *text) { fputs(text, stdout); }

int main(void) {
  flight_start();
  for (int byte; (byte = getchar()) != EOF;) {
    flight_receive((char)byte);
    if (byte == '\n') fflush(stdout);
  }
  return 0;
}

#endif
