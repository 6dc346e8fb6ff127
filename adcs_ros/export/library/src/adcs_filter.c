/* The way in and the way out: samples are screened and kept, and a step gives the estimate. */
#include "adcs_internal.h"

#define ABSURD_TIME 1e12    /* s; no clock reads this */
#define ABSURD_VALUE 1e9f   /* no sensor reads this in SI units, and its square is still a float */
#define ABSURD_RATE 1e3f    /* rad/s, far beyond any gyro's range */
#define RANGE_MARGIN 1e-6f  /* a clipped value may have been rounded to just under the range */
#define NORM_TOLERANCE 0.2f /* rounding cannot take a quaternion's square this far from 1 */
#define REFERENCE_TIME 1.0f /* s that a given reference holds: 0.06 degrees of orbit */
#define PERIOD_WEIGHT 0.05f /* so that a new rate is learnt in some 20 samples */
#define PERIOD_GROWTH 4.0f  /* the most periods that a gap counts for */
#define LIVELY_CHANGES 50   /* in a row show a sensor whose noise never rests... */
#define STUCK_REPEATS 5     /* ...and which is stuck if it then repeats this often (Eq. 6.2) */
#define NOISY_SCALE 9.0f    /* of the variance: three times the configured sigma */

const Source adcs_sources[ADCS_SENSOR_COUNT + ADCS_INPUT_COUNT] = ADCS_SOURCES;

float adcs_seconds(double from, double to) {
  return clip((float)(to - from), -LONGEST_TIME, LONGEST_TIME);
}

static int is_time(double t) { return fabs(t) < ABSURD_TIME; }
static int is_source(int sensor) {
  return sensor >= 0 && sensor < ADCS_SENSOR_COUNT + ADCS_INPUT_COUNT;
}

static int are_numbers(const float *values, int count, float limit) {
  for (int i = 0; i < count; i++) {
    if (!(fabsf(values[i]) < limit)) return 0;
  }
  return 1;
}

void adcs_init(AdcsFilter *filter, const AdcsCalibration *calibration) {
  memset(filter, 0, sizeof *filter);
  filter->calibration = calibration;
  adcs_mekf_init(&filter->main, calibration);
  filter->gyro.carried.w = 1;
  for (int k = 0; k < ADCS_PAST_TURNS; k++) filter->gyro.past[k].w = 1;
  for (int sensor = 0; sensor < ADCS_SENSOR_COUNT; sensor++) {
    AdcsTrack *track = &filter->tracks[sensor];
    track->t = track->given_t = -ABSURD_TIME;
    track->period = calibration->sensors[sensor].period;
    track->silence = track->unused_for = HUGE_VALF;
    track->noise_scale = track->strain = 1;
  }
}

int adcs_find(const char *name) {
  for (int sensor = 0; is_source(sensor); sensor++) {
    if (!strncmp(name, adcs_sources[sensor].name, ADCS_LONGEST_NAME + 1)) return sensor;
  }
  return -1;
}

static AdcsCondition screen(AdcsFilter *filter, int sensor, const float *values, int count) {
  AdcsTrack *track = &filter->tracks[sensor];
  Kind kind = adcs_sources[sensor].kind;
  float range = filter->calibration->sensors[sensor].range, size2 = 0;
  int is_lively = track->changes >= LIVELY_CHANGES;
  if (count != adcs_sources[sensor].channels) return ADCS_INVALID;
  if (!are_numbers(values, count, kind == ADCS_GYRO ? ABSURD_RATE : ABSURD_VALUE))
    return ADCS_INVALID;
  for (int i = 0; i < count; i++) size2 += square(values[i]);
  if (size2 == 0 && kind == ADCS_PHOTODIODES) return ADCS_NO_SIGNAL;
  /* Drivers send zeros when they have nothing. Only a coarse gyro at rest truly reads that. */
  if (size2 == 0 && (kind != ADCS_GYRO || is_lively)) return ADCS_INVALID;
  if (kind == ADCS_STAR_TRACKER && fabsf(size2 - 1) > NORM_TOLERANCE) return ADCS_INVALID;

  if (memcmp(values, track->values, (size_t)count * sizeof *values)) {
    if (track->repeats) track->changes = 0;
    if (track->changes < LIVELY_CHANGES) track->changes++;
    track->repeats = 0;
  } else if (track->repeats < STUCK_REPEATS) {
    track->repeats++;
  }
  if (range > 0 && !are_numbers(values, count, range * (1 - RANGE_MARGIN))) return ADCS_SATURATED;
  return is_lively && track->repeats >= STUCK_REPEATS ? ADCS_STUCK : ADCS_OK;
}

static void learn_period(AdcsTrack *track, float interval) {
  if (!(interval > SAME_TIME) || interval >= LONGEST_TIME) return;
  if (track->health.received == 2) track->period = interval;
  track->period += PERIOD_WEIGHT * (least(interval, PERIOD_GROWTH * track->period) - track->period);
}

static void fuse_pending(AdcsFilter *filter, int sensor) {
  AdcsTrack *track = &filter->tracks[sensor];
  Observation observation;
  track->pending = 0;
  track->health.condition = adcs_observe(filter, sensor, &observation);
  if (track->health.condition == ADCS_OK) adcs_fuse(filter, &observation);
}

static void take_input(AdcsFilter *filter, int sensor, double t, const float *values) {
  t += (double)filter->calibration->input_time_offsets[sensor - ADCS_SENSOR_COUNT];
  if (adcs_sources[sensor].kind != ADCS_GPS) {
    adcs_take_channels(filter, sensor, t, values);
  } else if (fabsf(values[0]) <= 90 && fabsf(values[1]) <= 360) {
    adcs_take_position(filter, t, ADCS_ITRS,
                       adcs_geodetic_to_itrs(values[0], values[1], values[2]));
  }
}

/* The gyro acts at once. Any other sample waits for the step, by when the gyro's sample and the
 * housekeeping of its stamp have come too, in whatever order. */
void adcs_take(AdcsFilter *filter, int sensor, double t, const float *values, int count) {
  if (!is_source(sensor) || !is_time(t)) return;
  if (sensor >= ADCS_SENSOR_COUNT) {
    int is_whole = count == adcs_sources[sensor].channels;
    if (is_whole && are_numbers(values, count, ABSURD_VALUE)) take_input(filter, sensor, t, values);
    return;
  }
  AdcsTrack *track = &filter->tracks[sensor];
  float interval = adcs_seconds(track->t, t);
  track->health.received++;
  track->silence = 0;
  if (track->pending) fuse_pending(filter, sensor);
  if (sensor == GYRO ? !adcs_gyro_keeps_order(filter, t) : interval == 0) {
    track->health.condition = ADCS_MISTIMED;
    return;
  }
  int follows_on = track->health.condition == ADCS_OK && interval > SAME_TIME;
  learn_period(track, interval);
  track->t = t;
  AdcsCondition condition = track->health.condition = screen(filter, sensor, values, count);
  if (condition == ADCS_OK || condition == ADCS_SATURATED) {
    track->change = scale(sub(get(values), get(track->values)), follows_on ? 1 / interval : 0);
    memcpy(track->values, values, (size_t)count * sizeof *values);
  }
  if (sensor == GYRO) {
    adcs_gyro_take(filter, t, interval);
  } else if (condition == ADCS_OK && !(track->repeats && track->changes >= LIVELY_CHANGES)) {
    track->pending = 1;
    track->has_reference = fabsf(adcs_seconds(track->given_t, t)) <= REFERENCE_TIME;
    if (track->has_reference) track->reference = track->given;
  }
}

void adcs_take_raw(AdcsFilter *filter, int sensor, double t, const float *raw, int count) {
  float values[3];
  if (!is_source(sensor) || count != 3) { /* only a sensor with three channels has a unit or axes */
    adcs_take(filter, sensor, t, raw, count);
    return;
  }
  const Source *source = &adcs_sources[sensor];
  for (int i = 0; i < 3; i++) {
    values[i] = source->axes[i] > 0 ? raw[source->axes[i] - 1] : -raw[-source->axes[i] - 1];
    if (source->kind != ADCS_GPS || i == 2) values[i] *= source->to_si; /* degrees stay degrees */
  }
  adcs_take(filter, sensor, t, values, 3);
}

void adcs_take_reference(AdcsFilter *filter, int sensor, double t, AdcsVector reference) {
  int is_usable = norm2(reference) > 0 && norm2(reference) < square(ABSURD_VALUE) && is_time(t);
  if (sensor <= GYRO || sensor >= ADCS_SENSOR_COUNT || !is_usable) return;
  filter->tracks[sensor].given = reference;
  filter->tracks[sensor].given_t = t;
}

static void describe(const AdcsFilter *filter, AdcsEstimate *estimate) {
  const AdcsMekf *leader = adcs_leader(filter);
  Vec variances;
  estimate->status = adcs_judge(filter, &variances);
  estimate->t = filter->t;
  estimate->q = leader->q;
  estimate->sigma =
      vec(sqrtf(least(variances.x, UNKNOWN_VARIANCE)), sqrtf(least(variances.y, UNKNOWN_VARIANCE)),
          sqrtf(least(variances.z, UNKNOWN_VARIANCE)));
  estimate->rate = sub(filter->gyro.rate, leader->gyro_bias);
  estimate->gyro_bias = leader->gyro_bias;
  estimate->mag_offset = leader->mag_offset;
}

void adcs_step(AdcsFilter *filter, double t, AdcsEstimate *estimate) {
  int is_overdue = is_time(t) && adcs_gyro_is_overdue(filter, t);
  for (int sensor = GYRO + 1; sensor < ADCS_SENSOR_COUNT; sensor++) {
    const AdcsTrack *track = &filter->tracks[sensor];
    if (!track->pending) continue;
    /* A sample that is ahead of the gyro waits for the gyro's sample that covers it. */
    float ahead =
        adcs_seconds(filter->t, track->t) + filter->calibration->sensors[sensor].time_offset;
    if (ahead <= SAME_TIME || is_overdue) fuse_pending(filter, sensor);
  }
  /* No sample leads here, but a flipped bit might. */
  const AdcsMekf *leader = adcs_leader(filter);
  if (!isfinite(leader->q.w + norm2(leader->gyro_bias) + adcs_mekf_attitude_variance(leader))) {
    adcs_init(filter, filter->calibration);
  }
  describe(filter, estimate);
}

AdcsVector adcs_last_sample_body(const AdcsFilter *filter, int sensor) {
  int is_vector = sensor >= 0 && sensor < ADCS_SENSOR_COUNT && adcs_sources[sensor].channels == 3 &&
                  adcs_sources[sensor].kind != ADCS_PHOTODIODES;
  if (!is_vector || !filter->tracks[sensor].changes) return vec(0, 0, 0);
  return adcs_calibrated_body(filter, sensor);
}

AdcsHealth adcs_health(const AdcsFilter *filter, int sensor) {
  if (sensor < 0 || sensor >= ADCS_SENSOR_COUNT) return (AdcsHealth){ADCS_SILENT, 0, 0};
  const AdcsTrack *track = &filter->tracks[sensor];
  AdcsHealth health = track->health;
  if (health.condition == ADCS_OK && track->noise_scale > NOISY_SCALE)
    health.condition = ADCS_NOISY;
  if (track->health.condition == ADCS_OK && track->isolated) health.condition = ADCS_ISOLATED;
  if (!adcs_is_recent(track, track->silence)) health.condition = ADCS_SILENT;
  return health;
}
