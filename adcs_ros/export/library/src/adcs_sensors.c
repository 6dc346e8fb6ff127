/* From a sample to an observation: the calibration is undone, and the reference is found. */
#include "adcs_internal.h"

#define FULL_DAYLIGHT 0.99f   /* of the Sun's disc; photodiodes need its whole strength */
#define GLOWING_AIR 30e3f     /* m that the air adds to the Earth's radius */
#define LEAST_VARIANCE 1e-13f /* rad^2; floats cannot tell closer directions apart */
#define MOST_VARIANCE 1.0f    /* rad^2; the most that a lasting error adds to a sample */

typedef struct {
  int sensor, input, channel;
} Slope; /* what each of `slopes` links */
static const Slope slopes[ADCS_ROOM_FOR(ADCS_SLOPE_COUNT)] = ADCS_SLOPES;

/* The values before the last change are kept too, since a sample may come after newer ones. */
void adcs_take_channels(AdcsFilter *filter, int sensor, double t, const float *values) {
  const Source *source = &adcs_sources[sensor];
  size_t bytes = (size_t)source->channels * sizeof *values;
  if (!memcmp(&filter->channels[source->first], values, bytes)) return;
  memcpy(&filter->channels_before[source->first], &filter->channels[source->first], bytes);
  memcpy(&filter->channels[source->first], values, bytes);
  filter->changed_t[sensor - ADCS_SENSOR_COUNT] = t;
}

static double time_taken(const AdcsFilter *filter, int sensor) {
  return filter->tracks[sensor].t + (double)filter->calibration->sensors[sensor].time_offset;
}

/* Eq. 8.2, on the sensor's own axes. */
static Vec offset_now(const AdcsFilter *filter, int sensor) {
  Vec offset = filter->calibration->sensors[sensor].offset;
  for (int k = 0; k < ADCS_SLOPE_COUNT; k++) {
    if (slopes[k].sensor != sensor) continue;
    const Source *input = &adcs_sources[slopes[k].input];
    double changed_t = filter->changed_t[slopes[k].input - ADCS_SENSOR_COUNT];
    float since = adcs_seconds(changed_t, time_taken(filter, sensor));
    int acts = since > (input->kind == ADCS_COMMAND ? SAME_TIME : -SAME_TIME);
    const float *channels = acts ? filter->channels : filter->channels_before;
    Vec slope = filter->calibration->slopes[k];
    offset = add(offset, scale(slope, channels[input->first + slopes[k].channel]));
  }
  return offset;
}

/* The latest sample of a sensor with three axes, with Eqs. 8.12 and 8.3 undone. */
Vec adcs_calibrated_body(const AdcsFilter *filter, int sensor) {
  const AdcsSensorCalibration *own = &filter->calibration->sensors[sensor];
  const AdcsTrack *track = &filter->tracks[sensor];
  Vec sample = add(get(track->values), scale(track->change, own->smoothing_time));
  return adcs_rotate(own->mount, adcs_apply(&own->ungain, sub(sample, offset_now(filter, sensor))));
}

/* What an accelerometer feels beside gravity, when it is off the pivot (Eq. 8.1). */
static Vec swing_body(const AdcsFilter *filter, Vec arm, float age) {
  Vec acceleration = filter->gyro.acceleration;
  Vec rate = sub(filter->gyro.rate, adcs_leader(filter)->gyro_bias);
  /* A gyro's sample is the rate in the middle of its interval. */
  rate = add(rate, scale(acceleration, filter->tracks[GYRO].period / 2 - age));
  return add(cross(acceleration, arm), cross(rate, cross(rate, arm)));
}

/* The direction of a lamp from the pivot, given that from the sensor (Eq. 8.1). */
static Vec without_parallax(Vec seen, Vec parallax) {
  float along = dot(seen, parallax);
  return add(parallax, scale(seen, sqrtf(most(square(along) + 1 - norm2(parallax), 0)) - along));
}

#if ADCS_LAB_FIELD_COUNT
/* The field at the sensor, given the reported one (Eq. 8.1). Where in a cage the sensor is depends
 * on the attitude. Until that is known, what the gradient may add counts as noise. */
static Vec field_at_sensor(const AdcsFilter *filter, int sensor, Vec reported, Quat q,
                           float *noise) {
  const AdcsLabField *lab = &filter->calibration->lab_fields[adcs_sources[sensor].first];
  Vec field = add(reported, lab->field_offset), place_ref = adcs_rotate(q, lab->cage_position);
  Vec coils = sub(reported, filter->calibration->sensors[sensor].reference);
  for (int k = 0; k < 3 && ADCS_CAGED; k++) {
    float coil = dot(coils, axis(k));
    Vec uneven = scale(adcs_apply(&lab->cage_gradient[k], place_ref), coil);
    field = add(field, scale(axis(k), coil * (dot(lab->cage_gain, axis(k)) - 1)));
    if (filter->has_attitude)
      field = add(field, uneven);
    else
      *noise += norm2(uneven);
  }
  return field;
}
#endif

/* On board if the position is known, or else as it was given, or else the laboratory's own. */
static AdcsCondition find_reference(const AdcsFilter *filter, int sensor, Vec *reference,
                                    Earth *earth_ref) {
  const AdcsTrack *track = &filter->tracks[sensor];
  Kind kind = adcs_sources[sensor].kind;
  double t = time_taken(filter, sensor);
  Vec position;
  if (ADCS_IN_ORBIT && adcs_position_at(&filter->orbit, t, &position)) {
    Vec nadir = scale(adcs_unit(position), -1);
    if (kind == ADCS_MAGNETOMETER || kind == ADCS_NADIR) {
      *reference = kind == ADCS_NADIR ? nadir : adcs_magnetic_field(adcs_date(filter, t), position);
      return ADCS_OK;
    }
    *reference = adcs_sun_direction(adcs_date(filter, t), position);
    earth_ref->nadir = nadir;
    earth_ref->limb_angle = adcs_asin((EARTH_RADIUS + GLOWING_AIR) / adcs_norm(position));
    earth_ref->brightness = most(-dot(nadir, *reference), 0);
    float needed = kind == ADCS_PHOTODIODES ? FULL_DAYLIGHT : 0.5f;
    return adcs_sunlit(*reference, position) >= needed ? ADCS_OK : ADCS_NO_SIGNAL;
  }
  *reference =
      track->has_reference ? track->reference : filter->calibration->sensors[sensor].reference;
  int is_fixed = !ADCS_IN_ORBIT && !(ADCS_CAGED && kind == ADCS_MAGNETOMETER);
  return track->has_reference || is_fixed ? ADCS_OK : ADCS_NO_REFERENCE;
}

/* The principal axes of a direction's error, from the covariance of its vector (Eq. 3.1). */
static void set_uneven_noise(Observation *observation, Vec seen, const AdcsMatrix *covariance) {
  Vec a = adcs_across(seen), b = cross(seen, a);
  float aa = dot(a, adcs_apply(covariance, a)), bb = dot(b, adcs_apply(covariance, b));
  float angle = atan2f(2 * dot(a, adcs_apply(covariance, b)), aa - bb) / 2;
  Vec worst = add(scale(a, adcs_cos(angle)), scale(b, adcs_sin(angle))), best = cross(seen, worst);
  /* A vector that is off along one of them is turned about the other. */
  observation->axes_body[0] = worst;
  observation->variances[0] = dot(best, adcs_apply(covariance, best));
  observation->axes_body[1] = best;
  observation->variances[1] = dot(worst, adcs_apply(covariance, worst));
}

/* In body axes as they were when it was taken. `q` is the attitude then, as far as it is known. */
static AdcsCondition observe_vector(AdcsFilter *filter, Quat q, Observation *observation) {
  int sensor = observation->sensor;
  const AdcsSensorCalibration *own = &filter->calibration->sensors[sensor];
  Earth earth = {{0, 0, 0}, 0, 0};
  Vec seen, reference;
  float variance = square(own->sigma.x);
  AdcsCondition condition = find_reference(filter, sensor, &reference, &earth);
  if (condition != ADCS_OK) return condition;

  observation->rows = 2;
  if (ADCS_DIODE_COUNT && observation->kind == ADCS_PHOTODIODES) {
    AdcsMatrix covariance;
    int knows_earth = earth.limb_angle > 0 && filter->has_attitude;
    earth.nadir = adcs_rotate(inverse(adcs_multiply(q, own->mount)), earth.nadir);
    if (!adcs_solve_diodes(filter, sensor, knows_earth ? &earth : NULL, &seen, &covariance)) {
      return ADCS_NO_SIGNAL;
    }
    set_uneven_noise(observation, seen, &covariance);
    observation->seen_body = without_parallax(adcs_rotate(own->mount, seen), own->place);
    Quat to_body = adcs_onto(adcs_rotate(own->mount, seen), observation->seen_body);
    to_body = adcs_multiply(to_body, own->mount);
    for (int k = 0; k < 2; k++) {
      observation->axes_body[k] = adcs_rotate(to_body, observation->axes_body[k]);
    }
    observation->reference = adcs_unit(reference);
    return ADCS_OK;
  }

  seen = adcs_calibrated_body(filter, sensor);
  if (observation->kind == ADCS_ACCELEROMETER) {
    seen = sub(seen, swing_body(filter, own->place, observation->age));
  } else if (observation->kind == ADCS_SUN || observation->kind == ADCS_NADIR) {
    seen = without_parallax(adcs_unit(seen), own->place);
    reference = adcs_unit(reference);
  } else if (observation->kind == ADCS_COMPASS) {
    observation->rows = 1;
    reference = adcs_rotate(q, seen);
  }
#if ADCS_LAB_FIELD_COUNT
  if (observation->kind == ADCS_MAGNETOMETER) {
    reference = field_at_sensor(filter, sensor, reference, q, &variance);
  }
#endif
  if (!(variance < USELESS_VARIANCE * norm2(reference) && norm2(seen) > 0)) return ADCS_NO_SIGNAL;
  /* The pushes of an accelerometer that travels average out of its vector, but not of its
   * direction. */
  int travels = observation->kind == ADCS_ACCELEROMETER && own->lasting_noise > 0;
  int has_length = observation->has_length = travels || sensor == ADCS_OFFSET_SENSOR;
  observation->rows += sensor == ADCS_OFFSET_SENSOR;
  if (observation->kind == ADCS_MAGNETOMETER && !has_length) {
    observation->excess = least(sqrtf(norm2(seen) / norm2(reference)) - 1, 1);
  }
  observation->seen_body = has_length ? seen : adcs_unit(seen);
  observation->reference = has_length ? reference : adcs_unit(reference);
  observation->axes_body[0] = adcs_across(seen);
  observation->axes_body[1] = cross(adcs_unit(seen), observation->axes_body[0]);
  for (int k = 0; k < 3; k++) observation->variances[k] = variance / norm2(reference);
  return ADCS_OK;
}

static AdcsCondition observe_attitude(const AdcsFilter *filter, Observation *observation) {
  const AdcsSensorCalibration *own = &filter->calibration->sensors[observation->sensor];
  const float *xyzw = filter->tracks[observation->sensor].values;
  Quat q_sensor = {xyzw[0], xyzw[1], xyzw[2], xyzw[3]};
  observation->rows = 3;
  observation->attitude = adcs_multiply(adcs_normalised(q_sensor), inverse(own->mount));
  for (int k = 0; k < 3; k++) {
    observation->axes_body[k] = adcs_rotate(own->mount, axis(k));
    observation->variances[k] = square(dot(own->sigma, axis(k)));
  }
  return ADCS_OK;
}

/* Of a sensor's latest sample. Returns why there is no observation, or ADCS_OK. */
AdcsCondition adcs_observe(AdcsFilter *filter, int sensor, Observation *observation) {
  const AdcsTrack *track = &filter->tracks[sensor];
  Quat turn_body;
  float turn_variance;
  memset(observation, 0, sizeof *observation);
  observation->sensor = sensor;
  observation->kind = adcs_sources[sensor].kind;
  observation->period = track->period;
  observation->age = adcs_seconds(time_taken(filter, sensor), filter->t);
  if (!filter->has_time ||
      !adcs_gyro_turn_since(filter, observation->age, &turn_body, &turn_variance)) {
    return ADCS_MISTIMED;
  }
  Quat q_then = adcs_multiply(adcs_leader(filter)->q, inverse(turn_body));
  AdcsCondition condition = observation->kind == ADCS_STAR_TRACKER
                                ? observe_attitude(filter, observation)
                                : observe_vector(filter, q_then, observation);

  observation->attitude = adcs_multiply(observation->attitude, turn_body);
  observation->seen_body = adcs_rotate(inverse(turn_body), observation->seen_body);
  /* An error that lasts does not average away, so more samples bring no more weight (Eq. 5.3). */
  float lasting = filter->calibration->sensors[sensor].lasting_noise / track->period;
  for (int k = 0; k < observation->rows; k++) {
    float variance = most(observation->variances[k], LEAST_VARIANCE);
    variance = most(least(variance * track->noise_scale, USELESS_VARIANCE), variance);
    observation->variances[k] = variance + turn_variance + least(lasting, MOST_VARIANCE);
    observation->axes_body[k] = adcs_rotate(inverse(turn_body), observation->axes_body[k]);
  }
  return condition;
}
