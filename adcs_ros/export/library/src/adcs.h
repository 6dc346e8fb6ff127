/* An attitude filter for a flight computer. This header is all that a flight program needs.
 *
 *   static AdcsFilter filter;
 *   adcs_init(&filter, &adcs_exported_calibration);
 *   ...
 *   adcs_take(&filter, adcs_find("gyro"), t, rate, 3);    for each sample that has arrived
 *   adcs_step(&filter, t, &estimate);                     and then once
 *
 * Units are SI, and a time is Unix seconds. A quaternion is x y z w, from body to reference axes.
 * Those are GCRS in orbit, and east, north and up in a laboratory. "Eq." refers to the page
 * docs/equations.md of adcs_ros.
 *
 * All state is in the structs that you pass, so two filters do not disturb each other. The calls
 * for one filter must not interrupt each other.
 */
#ifndef ADCS_H
#define ADCS_H

#include "adcs_state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The filter */

typedef enum {
  ADCS_WAITING = 0,  /* nothing has been observed yet */
  ADCS_ALIGNING = 1, /* the angle about some axis is still unknown */
  ADCS_TRACKING = 2,
  ADCS_COASTING = 3,    /* no sensor is being fused */
  ADCS_INCONSISTENT = 4 /* the sensors contradict the filter or each other; sigma covers that */
} AdcsStatus;

typedef struct {
  double t; /* the gyro's last stamp; while the gyro is silent, it follows the steps */
  AdcsQuaternion q;
  AdcsVector sigma;      /* rad, about the body axes */
  AdcsVector rate;       /* rad/s in body axes, with the bias removed */
  AdcsVector gyro_bias;  /* rad/s in body axes, as learnt beyond the calibration */
  AdcsVector mag_offset; /* T, the same; zero unless a magnetometer has a bias_sigma */
  AdcsStatus status;
} AdcsEstimate;

/* Starts from nothing. The filter keeps the pointer, so the calibration must outlive it. */
void adcs_init(AdcsFilter *filter, const AdcsCalibration *calibration);

/* The number of a sensor, by its name in the configuration. It is -1 for any other name, and the
 * functions below then do nothing. */
int adcs_find(const char *name);

/* One sample, in SI units and the sensor's own axes, with its stamp. A gyro's sample is the mean
 * rate since its last one. A GPS fix is latitude and longitude in degrees, and height in metres. */
void adcs_take(AdcsFilter *filter, int sensor, double t, const float *values, int count);

/* The same for a sample as the chip gives it: the configured `unit` and `axes` are applied. */
void adcs_take_raw(AdcsFilter *filter, int sensor, double t, const float *raw, int count);

/* What a sensor should see at the time t, in reference axes. Give it before the sample. A cage
 * needs this, and so does an orbit for as long as the filter has no position. */
void adcs_take_reference(AdcsFilter *filter, int sensor, double t, AdcsVector reference);

typedef enum {
  ADCS_GCRS,
  ADCS_TEME, /* as SGP4 gives it, but in metres */
  ADCS_ITRS  /* fixed to the Earth, as a GPS receiver's ECEF */
} AdcsFrame;

/* Where the satellite is, in metres. The filter then works out its references itself. It carries
 * the position on round a circle for up to ten minutes. Returns 0 if this is no place in orbit. */
int adcs_take_position(AdcsFilter *filter, double t, AdcsFrame frame, AdcsVector position);

/* Fuses the samples that were taken since the last step. t is the time now. */
void adcs_step(AdcsFilter *filter, double t, AdcsEstimate *estimate);

/* The last usable sample of a sensor with three axes, calibrated and in body axes, as a control law
 * such as B-dot needs it. It is zero for any other sensor. */
AdcsVector adcs_last_sample_body(const AdcsFilter *filter, int sensor);

/* For telemetry. Housekeeping and GPS have no health, and read as ADCS_SILENT. */
AdcsHealth adcs_health(const AdcsFilter *filter, int sensor);

/* The calibration */

extern const AdcsCalibration adcs_exported_calibration;

/* The length of calibration.bin. It is made of 32-bit little-endian words: the letters "ADCS", the
 * version, ADCS_LAYOUT, each float of the struct, and the CRC-32 of all that, as zlib has it. */
#define ADCS_CALIBRATION_BYTES (sizeof(AdcsCalibration) + 16)
#define ADCS_CALIBRATION_VERSION 1u

typedef enum {
  ADCS_LOADED = 0,
  ADCS_DAMAGED,       /* cut short, or its checksum is wrong */
  ADCS_OTHER_VERSION, /* from a release with another struct */
  ADCS_OTHER_SENSORS  /* for a configuration with another ADCS_LAYOUT */
} AdcsLoadResult;

/* Changes nothing unless it returns ADCS_LOADED. Call adcs_init afterwards, since the bias that a
 * filter has learnt belongs to the calibration that it had. */
AdcsLoadResult adcs_load_calibration(AdcsCalibration *calibration, const unsigned char *bytes,
                                     size_t length);

/* As `adcs export` printed it. It shows which calibration is in use, and that it is whole. */
unsigned long adcs_calibration_checksum(const AdcsCalibration *calibration);

/* The references. A date is Unix seconds, and a vector is in GCRS unless it says otherwise. */

AdcsVector adcs_geodetic_to_itrs(float latitude_deg, float longitude_deg, float height);
AdcsVector adcs_to_gcrs(double date, AdcsFrame frame, AdcsVector vector);
AdcsVector adcs_sun_direction(double date, AdcsVector position);
/* The share of the Sun's disc that the Earth leaves in view: 0 in the umbra, and 1 by day. */
float adcs_sunlit(AdcsVector sun_direction, AdcsVector position);
/* IGRF-14, in tesla. Outside the years of adcs_config.h, the nearest year's field is held. */
AdcsVector adcs_magnetic_field(double date, AdcsVector position);

/* The self-test */

enum { ADCS_CALIBRATION_FAILS = 1, ADCS_REFERENCES_FAIL = 2, ADCS_FILTER_FAILS = 4 };

/* Runs the test vectors of adcs_config.h, and returns 0 or the sum of what fails. It uses the
 * filter as its memory, so call adcs_init afterwards. */
int adcs_self_test(AdcsFilter *filter);

#ifdef __cplusplus
}
#endif
#endif
