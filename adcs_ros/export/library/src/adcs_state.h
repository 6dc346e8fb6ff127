/* The calibration's struct, and the filter's. A flight program only has to give them memory. */
#ifndef ADCS_STATE_H
#define ADCS_STATE_H

#include <math.h>
#include <string.h>

#include "adcs_config.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Leave out -ffast-math and -Ofast: they remove the checks for NaN."
#endif
/* These cannot be compiled where their names are untrue, as on an 8-bit AVR. */
typedef char adcs_time_needs_a_64_bit_double[sizeof(double) == 8 ? 1 : -1];
typedef char adcs_needs_a_32_bit_int[sizeof(unsigned) == 4 && sizeof(float) == 4 ? 1 : -1];

#define ADCS_ROOM_FOR(count) ((count) > 0 ? (count) : 1) /* C has no empty array */

typedef struct {
  float x, y, z;
} AdcsVector;
typedef struct {
  float x, y, z, w;
} AdcsQuaternion;
typedef struct {
  AdcsVector x, y, z;
} AdcsMatrix; /* by rows */

/* The calibration. It holds only floats, which are named after the configuration's keys. */

typedef struct {
  AdcsVector offset;    /* bias or hard_iron, on its own axes */
  AdcsMatrix ungain;    /* the inverse of gain or soft_iron */
  AdcsQuaternion mount; /* from its own axes to the body's */
  AdcsVector sigma;     /* the noise of a sample */
  AdcsVector place;     /* lever_arm or parallax, in body axes */
  AdcsVector reference; /* in a laboratory: the lamp, nadir, gravity or the room's field */
  float range;          /* 0 for none */
  float period;         /* s; the first guess, until the stamps show it */
  float time_offset;    /* s, added to its stamps */
  float smoothing_time; /* s */
  float albedo;         /* the Earth's, for photodiodes */
  float lasting_noise;  /* rad^2 s: the variance of an error that lasts, times how long it does */
} AdcsSensorCalibration;

typedef struct {
  AdcsVector normal; /* on the sensor's axes */
  float full_sun;    /* with its gain */
} AdcsDiode;

typedef struct { /* the field at one magnetometer in a laboratory (Eq. 8.1) */
  AdcsVector field_offset, cage_gain, cage_position;
  AdcsMatrix cage_gradient[3];
} AdcsLabField;

typedef struct {
  float noise_density, bias_walk, bias_sigma; /* the gyro's */
  float gain_sigma;                           /* its scale_sigma and misalignment_sigma together */
  float mag_bias_sigma;
  float gate, calibration_sigma;
  float longest_delay;        /* s from when a sample is taken to when it is given */
  float orbit_time_offset[2]; /* s; their sum, added to a stamp, gives the date in orbit */
  AdcsVector turning;         /* rad/s of the reference axes against the stars */
  AdcsSensorCalibration sensors[ADCS_SENSOR_COUNT];
  float input_time_offsets[ADCS_ROOM_FOR(ADCS_INPUT_COUNT)];
  AdcsVector slopes[ADCS_ROOM_FOR(ADCS_SLOPE_COUNT)];
  AdcsDiode diodes[ADCS_ROOM_FOR(ADCS_DIODE_COUNT)];
#if ADCS_LAB_FIELD_COUNT
  AdcsLabField lab_fields[ADCS_LAB_FIELD_COUNT];
#endif
} AdcsCalibration;

/* A sensor's health */

typedef enum {
  ADCS_OK = 0,
  ADCS_SILENT,   /* no sample for five periods, or none yet */
  ADCS_NOISY,    /* fused, but with over three times its configured noise */
  ADCS_ISOLATED, /* it disagrees with the filter, and is left out until it agrees again */
  ADCS_STUCK,
  ADCS_SATURATED,
  ADCS_INVALID,      /* NaN, zero, absurdly large, or the wrong number of values */
  ADCS_MISTIMED,     /* its stamp repeats, or is too far from the gyro's */
  ADCS_NO_REFERENCE, /* neither a position nor a reference was given */
  ADCS_NO_SIGNAL     /* an eclipse, or a field too weak to give a direction */
} AdcsCondition;

typedef struct {
  AdcsCondition condition;
  unsigned received, fused;
} AdcsHealth;

/* The filter. Only the library reads or writes what follows. */

#define ADCS_STATES (ADCS_OFFSET_SENSOR > 0 ? 9 : 6)
#define ADCS_HYPOTHESES 4
#define ADCS_PAST_TURNS 8

typedef struct {
  AdcsQuaternion q;
  AdcsVector gyro_bias, mag_offset;
  /* P = U D U', column by column. D stands on the diagonal, where U has only ones. */
  float UD[ADCS_STATES * (ADCS_STATES + 1) / 2];
} AdcsMekf;

typedef struct {
  double t, given_t; /* the stamps of `values` and of `given` */
  float values[ADCS_MOST_CHANNELS];
  AdcsVector change;           /* from the sample before, over the time since then */
  AdcsVector given, reference; /* the last reference that was given; that of the last sample */
  AdcsVector last_whitened, mean_whitened;
  float period, silence, unused_for; /* s; the last is since a sample was of use */
  float noise_scale, strain, miss2, mean_information;
  float last_excess, lasting_excess; /* of a magnetometer's strength; the second is a variance */
  float glow;                        /* what photodiodes read that face away from the Sun */
  AdcsHealth health;
  unsigned char changes, repeats, outliers, agreements; /* counts of samples */
  unsigned char pending, has_reference, isolated;
} AdcsTrack;

typedef struct {
  AdcsVector rate, acceleration; /* in body axes, calibrated, but with the learnt bias left in */
  double behind_t;               /* of a sample whose stamp went back */
  double step_t, lag;            /* the last step's time, and how far the stamps are behind that */
  float waited;                  /* s of steps without a sample */
  float blind_for, sound_for;    /* s; one of them is zero */
  unsigned char heard, behind;
  /* What the gyro alone makes of the attitude, now and at some moments before. */
  AdcsQuaternion carried, past[ADCS_PAST_TURNS];
  float past_ages[ADCS_PAST_TURNS];
} AdcsGyro;

typedef struct {
  AdcsMekf hypotheses[ADCS_HYPOTHESES]; /* the likeliest is the first */
  float costs[ADCS_HYPOTHESES];
  float misfit, age;
  float youth; /* the share by which sigma is widened, after a lone direction has settled it */
  int count, held, failures;
} AdcsSearch;

typedef struct {
  double t, anchor_t;
  AdcsVector position, anchor; /* the last fix, and an earlier one */
  AdcsVector rate;             /* rad/s round the Earth */
  float baseline;              /* s between the fixes that gave the rate */
} AdcsOrbit;

typedef struct {
  const AdcsCalibration *calibration;
  double t;
  unsigned char has_time, has_observed, has_attitude;
  AdcsMekf main;
  AdcsSearch search;
  AdcsGyro gyro;
  AdcsOrbit orbit;
  AdcsTrack tracks[ADCS_SENSOR_COUNT];
  double changed_t[ADCS_ROOM_FOR(ADCS_INPUT_COUNT)]; /* when each input's channels last changed */
  float channels[ADCS_ROOM_FOR(ADCS_CHANNEL_COUNT)];
  float channels_before[ADCS_ROOM_FOR(ADCS_CHANNEL_COUNT)];
} AdcsFilter;

#endif
