/* A week of a tumbling body, in double precision, through the exported filter. It has the gyro, the
 * magnetometer and the Sun sensor of test_exported_filter.py, and an eclipse in each orbit.
 * For each day it prints the RMS error in degrees, the mean NEES, and the steps without tracking.
 */
#include <stdio.h>
#include <stdlib.h>

#include "adcs.h"

#define GYRO_RATE 5 /* Hz; the other sensors have 1 */
#define ORBIT 5700
#define TURN 6.283185307179586

typedef struct {
  double x, y, z, w;
} Q;

static Q product(Q a, Q b) {
  return (Q){
      a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y, a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
      a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w, a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z};
}

static Q conjugate(Q q) { return (Q){-q.x, -q.y, -q.z, q.w}; }

/* The sum of four bytes is normal enough, and quick. */
static double normal(void) {
  static unsigned long long state = 1;
  state = state * 6364136223846793005u + 1442695040888963407u;
  int sum = 0;
  for (int k = 4; k < 8; k++) sum += (int)(state >> 8 * k & 255);
  return (sum - 510) / 147.8;
}

static void observe(AdcsFilter *filter, const char *name, double t, Q q, Q n, double sigma) {
  Q seen = product(product(conjugate(q), n), q);
  float values[] = {(float)(seen.x + sigma * normal()), (float)(seen.y + sigma * normal()),
                    (float)(seen.z + sigma * normal())};
  adcs_take_reference(filter, adcs_find(name), t, (AdcsVector){(float)n.x, (float)n.y, (float)n.z});
  adcs_take(filter, adcs_find(name), t, values, 3);
}

int main(void) {
  static AdcsFilter filter;
  const AdcsCalibration *told = &adcs_exported_calibration;
  const double dt = 1.0 / GYRO_RATE, rate[] = {0.02, -0.01, 0.05}, speed = sqrt(0.003);
  const double sine = sin(speed * dt / 2) / speed;
  const Q turn = {rate[0] * sine, rate[1] * sine, rate[2] * sine, cos(speed * dt / 2)};
  double bias[] = {1e-3, -5e-4, 2e-4}, squares = 0, nees = 0;
  Q q = {0.5, -0.1, 0.7, 0.5};
  AdcsEstimate estimate;
  int untracked = 0;

  adcs_init(&filter, told);
  for (long second = 1; second <= 7 * 86400; second++) {
    double t = 1.8e9 + (double)second, angle = 2 * TURN * (double)second / ORBIT;
    for (int k = GYRO_RATE - 1; k >= 0; k--) {
      float sample[3];
      q = product(q, turn);
      for (int i = 0; i < 3; i++) {
        bias[i] += (double)told->bias_walk * sqrt(dt) * normal();
        sample[i] = (float)(rate[i] + bias[i] + (double)told->noise_density / sqrt(dt) * normal());
      }
      adcs_take(&filter, 0, t - k * dt, sample, 3);
    }
    observe(&filter, "mag", t, q, (Q){3e-5 * cos(angle), 1e-5, 3e-5 * sin(angle), 0}, 3e-7);
    if (second % ORBIT < 3600) observe(&filter, "sun", t, q, (Q){0, 0.8, -0.6, 0}, 0.01);
    adcs_step(&filter, t, &estimate);

    Q found = {estimate.q.x, estimate.q.y, estimate.q.z, estimate.q.w};
    Q error = product(conjugate(found), q);
    const double half[] = {error.x, error.y, error.z};
    const double sigma[] = {estimate.sigma.x, estimate.sigma.y, estimate.sigma.z};
    for (int i = 0; i < 3; i++) {
      squares += 4 * half[i] * half[i];
      nees += 4 * half[i] * half[i] / (sigma[i] * sigma[i]);
    }
    untracked += estimate.status != ADCS_TRACKING;
    if (second % 86400 == 0) {
      printf("%g %g %d\n", sqrt(squares / 86400) * 360 / TURN, nees / 86400, untracked);
      squares = nees = untracked = 0;
    }
  }
  return EXIT_SUCCESS;
}
