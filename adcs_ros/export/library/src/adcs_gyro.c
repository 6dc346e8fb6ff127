/* The gyro as the filter's clock and driver, through bad samples, gaps and stamps that go back. */
#include "adcs_internal.h"

#define GAP_PERIODS 4.0f          /* one sample cannot speak for a longer wait... */
#define GAP_TIME 0.1f             /* ...or this many seconds, as stamps come in bursts */
#define DROPPED_PERIODS 1.5f      /* a longer interval has lost a sample */
#define LONGEST_STALL 2.0f        /* s; samples further behind the filter are on another clock */
#define ACCELERATION_MEMORY 0.05f /* s; a fast gyro's differences are mostly noise */
#define GAIN_ERROR_TIME 30.0f     /* s for which a wrong gain is taken to push the same way */
#define YOUTH_TIME 150.0f         /* s in which an orbit turns the field enough to check a start */
/* Unseen, the rate may change by its own size and this many rad/s, in this many seconds. A hand
 * moves a table, and only its wheels and its nutation move a satellite. */
#define AGILITY (ADCS_IN_ORBIT ? 0.02f : 0.3f)
#define AGILITY_TIME (ADCS_IN_ORBIT ? 20.0f : 1.0f)

float adcs_gyro_longest_interval(const AdcsFilter *filter) {
  return most(GAP_PERIODS * filter->tracks[GYRO].period, GAP_TIME);
}

/* Of the angle by which a held rate is off after so many seconds. */
static float blind_variance(const AdcsGyro *gyro, float seconds) {
  return square((adcs_norm(gyro->rate) + AGILITY) * least(seconds / AGILITY_TIME, 1) * seconds);
}

static void remember_turn(AdcsFilter *filter, float dt) {
  AdcsGyro *gyro = &filter->gyro;
  Vec rate = sub(gyro->rate, adcs_leader(filter)->gyro_bias);
  if (gyro->past_ages[0] >= filter->calibration->longest_delay / (ADCS_PAST_TURNS - 1)) {
    for (int k = ADCS_PAST_TURNS - 1; k > 0; k--) {
      gyro->past[k] = gyro->past[k - 1];
      gyro->past_ages[k] = gyro->past_ages[k - 1];
    }
    gyro->past[0] = gyro->carried;
    gyro->past_ages[0] = 0;
  }
  for (int k = 0; k < ADCS_PAST_TURNS; k++) gyro->past_ages[k] += dt;
  gyro->carried = adcs_normalised(adcs_multiply(gyro->carried, adcs_exp(scale(rate, dt))));
}

/* Turns every filter on to the time t with the rate in hand. */
static void advance(AdcsFilter *filter, double t, int is_measured, float variance) {
  const AdcsCalibration *calibration = filter->calibration;
  AdcsGyro *gyro = &filter->gyro;
  float dt = adcs_seconds(filter->t, t);
  if (!(dt > 0)) return;
  filter->t = t;
  if (is_measured) {
    variance += square(calibration->gain_sigma) * norm2(gyro->rate) * GAIN_ERROR_TIME * dt;
    gyro->blind_for = 0;
    gyro->sound_for = least(gyro->sound_for + dt, LONGEST_TIME);
  } else {
    variance = blind_variance(gyro, gyro->blind_for + dt) - blind_variance(gyro, gyro->blind_for);
    gyro->blind_for = least(gyro->blind_for + dt, 2 * AGILITY_TIME);
    gyro->sound_for = 0;
    gyro->acceleration = vec(0, 0, 0);
  }
  variance = least(variance, UNKNOWN_VARIANCE);
  remember_turn(filter, dt);
  if (adcs_leader(filter) == &filter->main) { /* or it only keeps the biases for the next search */
    adcs_mekf_propagate(&filter->main, calibration, gyro->rate, dt, variance, is_measured);
  }
  for (int k = 0; k < filter->search.count; k++) {
    AdcsMekf *hypothesis = &filter->search.hypotheses[k];
    adcs_mekf_propagate(hypothesis, calibration, gyro->rate, dt, variance, is_measured);
  }
  filter->search.age += dt;
  filter->search.youth /= 1 + dt / YOUTH_TIME;
  for (int sensor = 0; sensor < ADCS_SENSOR_COUNT; sensor++) {
    filter->tracks[sensor].silence += dt;
    filter->tracks[sensor].unused_for += dt;
  }
}

/* Takes t for the present time. The attitude stays, and all that has a stamp is let go. */
static void set_clock(AdcsFilter *filter, double t) {
  filter->t = t;
  filter->has_time = 1;
  filter->gyro.lag = 0;
  memset(&filter->orbit, 0, sizeof filter->orbit);
  memcpy(filter->channels_before, filter->channels, sizeof filter->channels);
  for (int sensor = 0; sensor < ADCS_SENSOR_COUNT; sensor++) filter->tracks[sensor].pending = 0;
}

/* Whether a sample with this stamp may be used. One stamp that goes back is only out of order. If
 * the next follows on from it, the clock has stepped back, and the filter goes with it. */
int adcs_gyro_keeps_order(AdcsFilter *filter, double t) {
  AdcsGyro *gyro = &filter->gyro;
  const AdcsTrack *track = &filter->tracks[GYRO];
  int is_behind = track->health.received > 1 && t <= track->t;
  if (is_behind && gyro->behind && gyro->behind_t < t && t < track->t) {
    set_clock(filter, gyro->behind_t - (double)track->period);
    is_behind = 0;
  }
  gyro->behind = (unsigned char)is_behind;
  gyro->behind_t = t;
  return !is_behind;
}

/* For the sample that has just been screened. `interval` is the time since the one before. */
void adcs_gyro_take(AdcsFilter *filter, double t, float interval) {
  AdcsGyro *gyro = &filter->gyro;
  AdcsTrack *track = &filter->tracks[GYRO];
  float longest = adcs_gyro_longest_interval(filter);
  gyro->heard = 1;
  if (!filter->has_time) filter->t = t, filter->has_time = 1;
  if (adcs_seconds(t, filter->t) > longest + LONGEST_STALL) set_clock(filter, t);

  if (track->health.condition == ADCS_SATURATED) { /* the best guess there is, but wrong at once */
    gyro->rate = adcs_calibrated_body(filter, GYRO);
    gyro->blind_for = most(gyro->blind_for, AGILITY_TIME);
  }
  if (track->health.condition != ADCS_OK) {
    advance(filter, t, 0, 0);
    return;
  }
  Vec rate = adcs_calibrated_body(filter, GYRO), change = sub(rate, gyro->rate);
  int follows_on = interval > 0 && interval <= longest && track->health.fused > 0;
  track->health.fused++;
  if (!follows_on) advance(filter, t, 0, 0);
  gyro->rate = rate;
  if (!follows_on) return;
  if (gyro->sound_for > 0) {
    float share = least(interval / ACCELERATION_MEMORY, 1);
    Vec towards = sub(scale(change, 1 / most(interval, SAME_TIME)), gyro->acceleration);
    gyro->acceleration = add(gyro->acceleration, scale(towards, share));
  }
  /* Over a lost sample, the rate was somewhere between this one and the last. */
  float lost = interval > DROPPED_PERIODS * track->period ? interval - track->period : 0;
  advance(filter, t, 1, norm2(change) * square(lost) / 4);
}

/* At each step. Once the gyro is overdue, the steps keep the time, and the last rate is held. */
int adcs_gyro_is_overdue(AdcsFilter *filter, double t) {
  AdcsGyro *gyro = &filter->gyro;
  float longest = adcs_gyro_longest_interval(filter);
  if (!filter->has_time) filter->t = gyro->step_t = t, filter->has_time = 1;
  if (gyro->heard) gyro->lag = t - filter->tracks[GYRO].t;
  gyro->waited = gyro->heard ? 0 : gyro->waited + most(adcs_seconds(gyro->step_t, t), 0);
  gyro->heard = 0;
  gyro->step_t = t;
  if (gyro->waited <= longest) return 0;
  t -= gyro->lag;
  if (adcs_seconds(t, filter->t) > longest) set_clock(filter, t);
  advance(filter, t, 0, 0);
  return 1;
}

/* How the body has turned since a sample was taken, and the variance of that on each axis. The age
 * is negative for a sample that is ahead of the gyro. Returns 0 if it is too far off to tell. */
int adcs_gyro_turn_since(const AdcsFilter *filter, float age, Quat *turn_body, float *variance) {
  const AdcsGyro *gyro = &filter->gyro;
  float period = filter->tracks[GYRO].period, white = square(filter->calibration->noise_density);
  *variance = white * fabsf(age);
  if (gyro->blind_for > 0 || gyro->sound_for < age) *variance += blind_variance(gyro, fabsf(age));
  Quat later = gyro->carried;
  float later_age = 0;
  for (int k = 0; k < ADCS_PAST_TURNS && age > SAME_TIME; k++) {
    if (age <= gyro->past_ages[k]) {
      float share = (age - later_age) / (gyro->past_ages[k] - later_age);
      Quat then = adcs_multiply(adcs_exp(scale(adcs_between(later, gyro->past[k]), share)), later);
      *turn_body = adcs_multiply(inverse(then), gyro->carried);
      return 1;
    }
    later = gyro->past[k];
    later_age = gyro->past_ages[k];
  }
  /* With nothing to look back on, the last rate is held (Eq. 8.1). */
  *turn_body = adcs_exp(scale(sub(gyro->rate, adcs_leader(filter)->gyro_bias), age));
  *variance += (white / period + norm2(gyro->acceleration) * square((fabsf(age) + period) / 2)) *
               square(age);
  return fabsf(age) <= adcs_gyro_longest_interval(filter) + filter->calibration->longest_delay;
}
