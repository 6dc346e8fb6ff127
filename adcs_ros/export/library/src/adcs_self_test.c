/* Does the library compute on this board what adcs_ros computed in double precision?
 *
 * The samples are those of a known turn, as the configured sensors would read it without noise. So
 * the filter ends on the true attitude only if it undoes the whole calibration.
 */
#include "adcs_internal.h"

#define SUN_TOLERANCE (0.02f * DEGREE)
#define FIELD_TOLERANCE 20e-9f /* T */
#define ATTITUDE_TOLERANCE (0.02f * DEGREE)

typedef struct {
  double date;
  Vec position_itrs, sun, field;
  float sunlit;
} Place;

typedef struct {
  int sensor;    /* -1 for a step */
  float seconds; /* from ADCS_TEST_START */
  Vec reference;
  float raw[ADCS_MOST_CHANNELS > ADCS_MOST_INPUT_CHANNELS ? ADCS_MOST_CHANNELS
                                                          : ADCS_MOST_INPUT_CHANNELS];
} Sample;

static const Place places[] = ADCS_TEST_PLACES;
static const Sample samples[] = ADCS_TEST_SAMPLES;

static int references_agree(const Place *place) {
  Vec position = adcs_to_gcrs(place->date, ADCS_ITRS, place->position_itrs);
  Vec sun = adcs_sun_direction(place->date, position);
  return adcs_norm(sub(sun, place->sun)) < SUN_TOLERANCE &&
         adcs_norm(sub(adcs_magnetic_field(place->date, position), place->field)) <
             FIELD_TOLERANCE &&
         fabsf(adcs_sunlit(sun, position) - place->sunlit) < 0.05f;
}

static int filter_agrees(AdcsFilter *filter) {
  const Quat truth = ADCS_TEST_ATTITUDE;
  const Vec unseen = ADCS_TEST_UNSEEN_AXIS; /* zero, unless the sensors give only one direction */
  AdcsEstimate estimate = {0};
  adcs_init(filter, &adcs_exported_calibration);
  for (size_t k = 0; k < sizeof samples / sizeof *samples; k++) {
    const Sample *sample = &samples[k];
    double t = ADCS_TEST_START + (double)sample->seconds;
    if (sample->sensor < 0) {
      adcs_step(filter, t, &estimate);
    } else {
      adcs_take_reference(filter, sample->sensor, t, sample->reference);
      adcs_take_raw(filter, sample->sensor, t, sample->raw, adcs_sources[sample->sensor].channels);
    }
  }
  Vec error = adcs_between(truth, estimate.q);
  if (norm2(unseen) > 0) error = sub(adcs_rotate(adcs_exp(error), unseen), unseen);
  for (int sensor = 0; sensor < ADCS_SENSOR_COUNT; sensor++) {
    if (adcs_health(filter, sensor).condition == ADCS_ISOLATED) return 0;
  }
  return adcs_norm(error) < ATTITUDE_TOLERANCE;
}

int adcs_self_test(AdcsFilter *filter) {
  int failures = filter_agrees(filter) ? 0 : ADCS_FILTER_FAILS;
  if (adcs_calibration_checksum(&adcs_exported_calibration) != ADCS_CALIBRATION_CHECKSUM) {
    failures |= ADCS_CALIBRATION_FAILS;
  }
  for (size_t k = 0; k < sizeof places / sizeof *places; k++) {
    if (!references_agree(&places[k])) failures |= ADCS_REFERENCES_FAIL;
  }
  return failures;
}
