/* What the library's files offer each other. A sample goes through them in this order:
 *
 *   adcs_filter.c     screens it, and keeps it until the step
 *   adcs_gyro.c       turns the attitude with a gyro's sample, and keeps the clock
 *   adcs_sensors.c    calibrates any other, and pairs it with its reference
 *   adcs_faults.c     decides which filters get it, and which of them to believe
 *   adcs_mekf.c       does the arithmetic
 */
#ifndef ADCS_INTERNAL_H
#define ADCS_INTERNAL_H

#include "adcs.h"
#include "adcs_geometry.h"

#define GYRO 0                  /* its number among the sensors */
#define SAME_TIME 1e-5f         /* s by which rounding may part two copies of a stamp */
#define LONGEST_TIME 1e6f       /* s; nothing is left to know after longer, and floats stay small */
#define UNKNOWN_VARIANCE 3.3f   /* rad^2 of an angle that is spread evenly round the circle */
#define USELESS_VARIANCE 0.09f  /* rad^2; a direction that is this noisy fits no linear model */
#define EARTH_RADIUS 6378137.0f /* m, at the equator */

/* The configuration's sensors, from adcs_config.h. The inputs come after all the others. */

typedef enum {
  ADCS_GYRO,
  ADCS_STAR_TRACKER,
  ADCS_ACCELEROMETER,
  ADCS_SUN,
  ADCS_NADIR,
  ADCS_PHOTODIODES,
  ADCS_MAGNETOMETER,
  ADCS_COMPASS, /* a magnetometer in a room whose field is not known, so it shows only north */
  ADCS_HOUSEKEEPING,
  ADCS_COMMAND, /* housekeeping that acts only after the samples of its stamp */
  ADCS_GPS
} Kind;

typedef struct {
  const char *name;
  Kind kind;
  int channels;
  int first; /* its place in `diodes`, in `lab_fields` or in the filter's `channels` */
  float to_si;
  signed char axes[3]; /* the raw axis that is its x, y and z, from 1, with its sign */
} Source;

extern const Source adcs_sources[ADCS_SENSOR_COUNT + ADCS_INPUT_COUNT];

/* Seconds from one time to another. The difference is taken before the digits are lost. */
float adcs_seconds(double from, double to);

/* A calibrated sample, as it would have been at the filter's time. */
typedef struct {
  int sensor, rows, has_length;
  Kind kind;
  Vec seen_body, reference; /* unit vectors, unless it has its length */
  Quat attitude;            /* in their place, from a star tracker */
  Vec axes_body[3];         /* about these its errors are independent... */
  float variances[3];       /* ...and have these variances, rad^2 */
  float age, period;        /* s by which it was carried forward; s between two samples */
  float excess;             /* the share by which a magnetometer reads more than the field */
} Observation;

/* How an observation compared with a filter. */
typedef struct {
  float miss2;       /* the residual's angle squared */
  Vec whitened;      /* e of Eq. 4.3, with each row along its own axis, in reference axes */
  float nis;         /* the normalised innovation squared (Eq. 6.1) */
  float information; /* the mean of 1 / S over the rows */
  float ln_det_S;
} Innovation;

/* adcs_mekf.c */
void adcs_mekf_init(AdcsMekf *mekf, const AdcsCalibration *calibration);
void adcs_mekf_forget_attitude(AdcsMekf *mekf, float variance);
void adcs_mekf_doubt_attitude(AdcsMekf *mekf, float variance);
void adcs_mekf_doubt_biases(AdcsMekf *mekf, float gyro_variance, float mag_variance);
void adcs_mekf_propagate(AdcsMekf *mekf, const AdcsCalibration *calibration, Vec rate_body,
                         float dt, float extra_variance, int is_measured);
Innovation adcs_mekf_update(const AdcsMekf *before, const Observation *observation, int may_iterate,
                            AdcsMekf *after);
Vec adcs_mekf_variances_body(const AdcsMekf *mekf);
float adcs_mekf_attitude_variance(const AdcsMekf *mekf); /* of the three axes together */

/* adcs_gyro.c */
int adcs_gyro_keeps_order(AdcsFilter *filter, double t);
void adcs_gyro_take(AdcsFilter *filter, double t, float interval);
int adcs_gyro_is_overdue(AdcsFilter *filter, double t);
float adcs_gyro_longest_interval(const AdcsFilter *filter);
int adcs_gyro_turn_since(const AdcsFilter *filter, float age, Quat *turn_body, float *variance);

/* adcs_sensors.c */
void adcs_take_channels(AdcsFilter *filter, int sensor, double t, const float *values);
Vec adcs_calibrated_body(const AdcsFilter *filter, int sensor);
AdcsCondition adcs_observe(AdcsFilter *filter, int sensor, Observation *observation);

/* adcs_diodes.c */
typedef struct {
  Vec nadir;                    /* on the sensor's axes */
  float limb_angle, brightness; /* rad; the ground's, for an albedo of 1 */
} Earth;
int adcs_solve_diodes(AdcsFilter *filter, int sensor, const Earth *earth, Vec *sun,
                      AdcsMatrix *covariance);

/* adcs_orbit.c */
double adcs_date(const AdcsFilter *filter, double t);
int adcs_position_at(const AdcsOrbit *orbit, double t, Vec *position);

/* adcs_faults.c */
void adcs_fuse(AdcsFilter *filter, const Observation *observation);
const AdcsMekf *adcs_leader(const AdcsFilter *filter);
int adcs_is_recent(const AdcsTrack *track, float seconds);
AdcsStatus adcs_judge(const AdcsFilter *filter, Vec *variances_body);

#endif
