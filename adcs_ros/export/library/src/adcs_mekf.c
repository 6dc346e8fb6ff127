/* The multiplicative extended Kalman filter.
 *
 * Its error state is the attitude's, as a small turn in reference axes (Eq. 1.1), then the gyro's
 * bias, and then a magnetometer's offset if that is learnt.
 *
 * The covariance is never formed. It is kept as P = U D U', where U is upper triangular with ones
 * on its diagonal. Every step only adds a positive number to an element of D, or multiplies it by
 * one, so P stays symmetric and positive however floats round.
 */
#include "adcs_internal.h"

enum { ATTITUDE = 0, GYRO_BIAS = 3, MAG_OFFSET = 6, N = ADCS_STATES };

#define KNOWN_VARIANCE 1e-20f    /* of a state with no uncertainty, so that D can be divided by */
#define ROUNDING_VARIANCE 1e-14f /* rad^2 that a float quaternion may lose in one product */
#define OFFSET_MEMORY 1e7f       /* s in which the offset may wander by its first uncertainty */
#define OFFSET_SETTLING 10.0f    /* s; the least in which its variance falls to a third */
#define MOST_PASSES 3            /* of an update; they find an attitude that is 45 degrees off */

static float *column(AdcsMekf *mekf, int j) { return &mekf->UD[j * (j + 1) / 2]; }

/* P <- P + variance a a', by Agee and Turner's method. The vector a has `push` for the attitude,
 * a one for the state `last`, and zeros elsewhere. */
static void add_noise(AdcsMekf *mekf, int last, float variance, const Vec *push) {
  float a[N], *U = column(mekf, last), a_j = 1;
  for (int i = 0; i < last; i++) a[i] = 0;
  if (push) put(&a[ATTITUDE], *push);
  for (int j = last;; U -= j--, a_j = a[j]) {
    float widened = U[j] + variance * a_j * a_j, share = variance / widened, pull = share * a_j;
    variance = share * U[j];
    U[j] = widened;
    if (j == 0) break;
    for (int i = 0; i < j; i++) {
      a[i] -= a_j * U[i];
      U[i] += pull * a[i];
    }
  }
}

static void widen_block(AdcsMekf *mekf, int block, float variance) {
  for (int j = block; j < block + 3 && j < N; j++) add_noise(mekf, j, variance, NULL);
}

void adcs_mekf_doubt_attitude(AdcsMekf *mekf, float variance) {
  widen_block(mekf, ATTITUDE, variance);
}

void adcs_mekf_doubt_biases(AdcsMekf *mekf, float gyro_variance, float mag_variance) {
  widen_block(mekf, GYRO_BIAS, gyro_variance);
  widen_block(mekf, MAG_OFFSET, mag_variance);
}

/* The later rows of U and D are the biases' own covariance, so what is known of them stays. */
void adcs_mekf_forget_attitude(AdcsMekf *mekf, float variance) {
  for (int j = 0; j < N; j++) {
    for (int i = 0; i <= j && i < GYRO_BIAS; i++) column(mekf, j)[i] = i == j ? variance : 0;
  }
}

void adcs_mekf_init(AdcsMekf *mekf, const AdcsCalibration *calibration) {
  memset(mekf, 0, sizeof *mekf);
  mekf->q.w = 1;
  for (int j = 0; j < N; j++) column(mekf, j)[j] = KNOWN_VARIANCE;
  adcs_mekf_forget_attitude(mekf, UNKNOWN_VARIANCE);
  adcs_mekf_doubt_biases(mekf, square(calibration->bias_sigma),
                         square(calibration->mag_bias_sigma));
}

/* The attitude's rows of a column of U. */
static Vec attitude_part(const float *U, int j) {
  return j >= GYRO_BIAS ? get(U) : j == 2 ? vec(U[0], U[1], 1) : j ? vec(U[0], 1, 0) : vec(1, 0, 0);
}

Vec adcs_mekf_variances_body(const AdcsMekf *mekf) {
  const float *U = mekf->UD;
  Vec sum = vec(0, 0, 0);
  for (int j = 0; j < N; U += ++j) {
    Vec part_body = adcs_rotate(inverse(mekf->q), attitude_part(U, j));
    sum = add(sum, scale(each_times(part_body, part_body), U[j]));
  }
  return sum;
}

float adcs_mekf_attitude_variance(const AdcsMekf *mekf) {
  const float *U = mekf->UD;
  float sum = 0;
  for (int j = 0; j < N; U += ++j) sum += norm2(attitude_part(U, j)) * U[j];
  return sum;
}

/* Eq. 4.1. A rate that is only held, for want of a sample, says nothing about the bias. */
void adcs_mekf_propagate(AdcsMekf *mekf, const AdcsCalibration *calibration, Vec rate_body,
                         float dt, float extra_variance, int is_measured) {
  Quat half = adcs_exp(scale(sub(rate_body, mekf->gyro_bias), dt / 2)); /* Eq. 2.1 */
  Quat middle = adcs_multiply(mekf->q, half);
  float walk = square(calibration->bias_walk) * dt;

  mekf->q = adcs_multiply(middle, half); /* Eq. 2.2 */
  if (!ADCS_IN_ORBIT) mekf->q = adcs_multiply(adcs_exp(scale(calibration->turning, -dt)), mekf->q);
  mekf->q = adcs_normalised(mekf->q);

  /* Phi (Eq. 2.4) is upper triangular with ones on its diagonal, so Phi U is the new U. */
  Vec A[3]; /* the columns of Eq. 2.3 */
  for (int k = 0; k < 3; k++) {
    float *U = column(mekf, GYRO_BIAS + k);
    A[k] = scale(adcs_rotate(middle, axis(k)), is_measured ? dt : 0);
    for (int j = GYRO_BIAS + k; j < N; U += ++j) {
      put(U, sub(get(U), scale(A[k], j == GYRO_BIAS + k ? 1 : U[GYRO_BIAS + k])));
    }
  }
  /* Eq. 2.10. These columns give the attitude a quarter of A V A', and the twelfth follows. */
  for (int k = 0; k < 3; k++) {
    A[k] = scale(A[k], -0.5f);
    add_noise(mekf, GYRO_BIAS + k, walk, &A[k]);
  }
  float white = square(calibration->noise_density) * dt; /* Eq. 2.9 */
  widen_block(mekf, ATTITUDE, white + walk * square(dt) / 12 + extra_variance + ROUNDING_VARIANCE);
  for (int j = MAG_OFFSET; j < N; j++) { /* so that the offset never freezes */
    column(mekf, j)[j] += square(calibration->mag_bias_sigma) * dt / OFFSET_MEMORY;
  }
  if (adcs_mekf_attitude_variance(mekf) > 4 * UNKNOWN_VARIANCE) {
    adcs_mekf_forget_attitude(mekf, UNKNOWN_VARIANCE); /* it cannot be worse than unknown */
  }
}

/* Eq. 4.2 for one row of H, by Bierman's method. Adds to the correction dx, and returns S. The
 * residual is left as the part that dx did not explain before. */
static float fuse_row(AdcsMekf *mekf, const float *H, float *residual, float variance, float *dx) {
  float PHt[N], *U = mekf->UD, S = variance, left = *residual;
  for (int j = 0; j < N; U += ++j) {
    float f = H[j], before = S; /* f is U' H' */
    for (int i = 0; i < j; i++) f += U[i] * H[i];
    float Df = U[j] * f, pull = f / before;
    S += Df * f;
    U[j] *= before / S;
    for (int i = 0; i < j; i++) {
      float old = U[i], so_far = PHt[i];
      U[i] = old - so_far * pull;
      PHt[i] = so_far + old * Df;
    }
    PHt[j] = Df;
    left -= H[j] * dx[j];
  }
  *residual = left;
  left /= S;
  for (int j = 0; j < N; j++) dx[j] += PHt[j] * left;
  return S;
}

/* An observation against one estimate. Row k measures the turn about axes[k], in reference axes. */
typedef struct {
  Vec miss, axes[3];
  float field_excess; /* with a learnt offset, the third row measures this share of the field */
} Comparison;

static void compare(const AdcsMekf *mekf, const Observation *observation, Comparison *result) {
  Vec n = observation->reference;
  Quat miss;
  result->field_excess = 0;
  if (observation->kind == ADCS_COMPASS) { /* Eq. 3.5, times the cosine of the dip */
    Vec seen = adcs_rotate(mekf->q, observation->seen_body);
    float level = sqrtf(square(seen.x) + square(seen.y));
    result->axes[0] = vec(0, -seen.z, level);
    result->miss = scale(result->axes[0], atan2f(seen.x, seen.y) * level);
    return;
  }
  if (observation->has_length) { /* Eq. 3.3, over the reference's length */
    Vec seen = observation->seen_body;
    if (observation->sensor == ADCS_OFFSET_SENSOR) seen = sub(seen, mekf->mag_offset);
    seen = scale(adcs_rotate(mekf->q, seen), 1 / adcs_norm(n));
    result->axes[2] = n = adcs_unit(n);
    result->axes[0] = adcs_across(n);
    result->axes[1] = cross(n, result->axes[0]);
    result->miss = cross(seen, n);
    result->field_excess = dot(seen, n) - 1;
    return;
  }
  if (observation->kind == ADCS_STAR_TRACKER) { /* Eq. 3.2 */
    miss = adcs_multiply(observation->attitude, inverse(mekf->q));
  } else { /* Eq. 3.1 */
    miss = adcs_onto(adcs_rotate(mekf->q, observation->seen_body), n);
  }
  result->miss = adcs_log(miss);
  /* Turned by the miss, a direction's two axes lie exactly across its reference. So it cannot seem
   * to show the angle about itself. */
  Quat matched = adcs_multiply(miss, mekf->q);
  for (int k = 0; k < observation->rows; k++) {
    result->axes[k] = adcs_rotate(matched, observation->axes_body[k]);
  }
}

/* While the offset is uncertain, so is the attitude about which the filter is linear, and that
 * error lasts. Taken at their full weight, the first samples would fix a wrong attitude for
 * minutes. */
static float nonlinear_variance(AdcsMekf *mekf, const Observation *observation) {
  float variance = 0;
  if (observation->sensor != ADCS_OFFSET_SENSOR) return 0;
  for (int j = MAG_OFFSET; j < N; j++) variance += column(mekf, j)[j];
  variance *= OFFSET_SETTLING / observation->period / norm2(observation->reference);
  return least(variance, USELESS_VARIANCE);
}

static void fuse_rows(AdcsMekf *mekf, const Observation *observation, float *dx,
                      Innovation *found) {
  Comparison rows;
  float det_S = 1, doubt = nonlinear_variance(mekf, observation);
  compare(mekf, observation, &rows);
  *found = (Innovation){norm2(rows.miss), {0, 0, 0}, 0, 0, 0};
  for (int k = 0; k < observation->rows; k++) {
    float H[N], residual = dot(rows.axes[k], rows.miss);
    Vec about = rows.axes[k];
#if ADCS_OFFSET_SENSOR > 0
    put(&H[MAG_OFFSET], vec(0, 0, 0));
    if (observation->sensor == ADCS_OFFSET_SENSOR) {
      Vec along = k < 2 ? cross(rows.axes[2], about) : about;
      along = scale(along, 1 / adcs_norm(observation->reference));
      put(&H[MAG_OFFSET], adcs_rotate(inverse(mekf->q), along));
      if (k == 2) about = vec(0, 0, 0), residual = rows.field_excess;
    }
#endif
    put(&H[ATTITUDE], about);
    /* The gyro has carried the sample forward, and its bias with it (Eq. 2.4). */
    put(&H[GYRO_BIAS], scale(adcs_rotate(inverse(mekf->q), about), observation->age));
    float S = fuse_row(mekf, H, &residual, observation->variances[k] + doubt, dx);
    found->whitened = add(found->whitened, scale(rows.axes[k], residual / sqrtf(S)));
    found->nis += square(residual) / S;
    found->information += 1 / (S * (float)observation->rows);
    det_S *= S * 1e4f; /* the factor keeps the product inside a float, and is the same for all */
  }
  found->ln_det_S = logf(det_S);
}

/* A large correction leaves the linear range. The update is then made again about its own result,
 * with the same prior: this is the iterated filter. `after` is not to be `before`. */
Innovation adcs_mekf_update(const AdcsMekf *before, const Observation *observation, int may_iterate,
                            AdcsMekf *after) {
  Innovation found;
  float dx[9] = {0}, first_miss2 = 0;
  *after = *before;
  for (int pass = 1;; pass++) {
    fuse_rows(after, observation, dx, &found);
    if (pass == 1) first_miss2 = found.miss2;
    after->q = adcs_normalised(adcs_multiply(adcs_exp(get(&dx[ATTITUDE])), after->q));
    after->gyro_bias = add(after->gyro_bias, get(&dx[GYRO_BIAS]));
    after->mag_offset = add(after->mag_offset, get(&dx[MAG_OFFSET]));
    /* What a linear update leaves out is of the order of its angle squared. */
    float neglected = norm2(get(&dx[ATTITUDE]));
    int is_linear = !(square(neglected) > observation->variances[0]);
    if (is_linear || !may_iterate || pass == MOST_PASSES) break;
    put(&dx[ATTITUDE], adcs_between(after->q, before->q));
    put(&dx[GYRO_BIAS], sub(before->gyro_bias, after->gyro_bias));
    put(&dx[MAG_OFFSET], sub(before->mag_offset, after->mag_offset));
    memcpy(after->UD, before->UD, sizeof after->UD);
  }
  found.miss2 = first_miss2;
  return found;
}
