/* The Sun from cosine photodiodes, by least squares on the lit ones (Eq. 8.4).
 *
 * The Earth lights them too. With a position and an attitude, its share on each diode is predicted
 * and taken out, and the diodes that face away from the Sun show how bright it is today. Otherwise
 * those diodes show only how much the lit ones are to be doubted.
 */
#include "adcs_internal.h"

#define LIT_SIGMAS 3.0f          /* of its noise, above which a diode is lit */
#define DARK_VARIANCE 0.04f      /* all that a dark diode says: the Sun is not far up its sky */
#define DARK_COSINE (-0.1f)      /* a diode that faces this far from the Sun sees the Earth alone */
#define UNSEEN_INFORMATION 0.01f /* keeps the solution finite along what no diode shows */
#define WEAKEST_SUN 0.6f         /* of its known strength; less is an eclipse... */
#define STRONGEST_SUN 1.6f       /* ...and more is a fault */
#define ALBEDO_SIGMA 0.2f        /* by which clouds change the albedo */
/* The error that the Earth leaves in a lit diode. The same cloud is in a hundred samples, so both
 * are ten times that of one sample. */
#define UNEVENNESS 1.2f   /* of the albedo, where the Earth's light is predicted */
#define GLOW_SHARE 3.0f   /* of the dark diodes' mean reading, where it is not */
#define GLOW_MEMORY 30.0f /* s over which that mean is taken */

/* The share of a plate's sky that the Earth fills, weighted by the cosine. */
static float earth_view(float cosine, float limb_angle) {
  float radius = adcs_sin(limb_angle), rim = adcs_cos(limb_angle);
  float sine = sqrtf(most(1 - square(cosine), 1e-12f));
  float cut = PI / 2 + adcs_asin(rim * cosine / (radius * sine));
  float chord = sqrtf(most(square(radius) - square(cosine), 0));
  return (square(radius) * cosine * cut - rim * chord + atan2f(chord, rim)) / PI;
}

static void add_outer(AdcsMatrix *sum, Vec a, float weight) {
  sum->x = add(sum->x, scale(a, weight * a.x));
  sum->y = add(sum->y, scale(a, weight * a.y));
  sum->z = add(sum->z, scale(a, weight * a.z));
}

static AdcsMatrix symmetric_inverse(const AdcsMatrix *m) {
  Vec x = cross(m->y, m->z), y = cross(m->z, m->x), z = cross(m->x, m->y);
  float k = 1 / dot(m->x, x);
  return (AdcsMatrix){scale(x, k), scale(y, k), scale(z, k)};
}

/* Gives the Sun's direction on the sensor's axes, and its covariance; or returns 0 if too few
 * diodes are lit. `earth` may be NULL. */
int adcs_solve_diodes(AdcsFilter *filter, int sensor, const Earth *earth, Vec *sun,
                      AdcsMatrix *covariance) {
  const AdcsSensorCalibration *own = &filter->calibration->sensors[sensor];
  const AdcsDiode *diodes = &filter->calibration->diodes[adcs_sources[sensor].first];
  AdcsTrack *track = &filter->tracks[sensor];
  int count = adcs_sources[sensor].channels;
  float light[ADCS_MOST_CHANNELS], E[ADCS_MOST_CHANNELS], sigma = own->sigma.x, dark = 0;

  *sun = vec(0, 0, 0);
  for (int i = 0; i < count; i++) {
    light[i] = track->values[i] / diodes[i].full_sun;
    E[i] = 0;
    if (earth)
      E[i] = earth->brightness * earth_view(dot(diodes[i].normal, earth->nadir), earth->limb_angle);
    *sun = add(*sun, scale(diodes[i].normal, light[i] - own->albedo * E[i]));
  }
  for (int pass = 0; pass < 2; pass++) { /* the second knows better which diodes face the Sun */
    int dark_count = 0;
    float weight_sum = square(sigma / ALBEDO_SIGMA), albedo = own->albedo * weight_sum;
    for (int i = 0; i < count; i++) {
      if (dot(diodes[i].normal, *sun) > DARK_COSINE) continue;
      albedo += E[i] * light[i];
      weight_sum += square(E[i]);
      dark += (clip(light[i], -1, 1) - dark) / (float)++dark_count;
    }
    albedo = clip(albedo / weight_sum, 0, 1);
    float glow = earth ? 0 : most(dark - LIT_SIGMAS * sigma, track->glow);

    AdcsMatrix information = {{0, 0, 0}, {0, 0, 0}, {0, 0, 0}};
    Vec weighted = vec(0, 0, 0);
    for (int k = 0; k < 3; k++) add_outer(&information, axis(k), UNSEEN_INFORMATION);
    for (int i = 0; i < count; i++) {
      if (!(dot(diodes[i].normal, *sun) > 0)) continue;
      float sunlight = light[i] - albedo * E[i];
      float variance = square(sigma) + square(UNEVENNESS * E[i]) + square(GLOW_SHARE * glow);
      if (sunlight < LIT_SIGMAS * sigma) variance += DARK_VARIANCE;
      add_outer(&information, diodes[i].normal, 1 / variance);
      weighted = add(weighted, scale(diodes[i].normal, sunlight / variance));
    }
    *covariance = symmetric_inverse(&information);
    *sun = adcs_apply(covariance, weighted);
  }
  track->glow += least(track->period / GLOW_MEMORY, 1) * (dark - track->glow);
  float strength = adcs_norm(*sun), spread = covariance->x.x + covariance->y.y + covariance->z.z;
  *sun = adcs_unit(*sun);
  /* Along an axis that no diode shows, the variance is 1 / UNSEEN_INFORMATION. */
  return strength > WEAKEST_SUN && strength < STRONGEST_SUN && spread > 0 &&
         spread < 0.1f / UNSEEN_INFORMATION;
}
