/* The references in orbit: the frames, the Sun, the Earth's shadow and the IGRF.
 *
 * A date is a double until it has become an angle within one turn. UT1 is taken as UTC, and polar
 * motion as zero, as the rest of adcs_ros does.
 */
#include "adcs_internal.h"

#define ARCSECOND (DEGREE / 3600)
#define ECCENTRICITY2 6.69438e-3f      /* squared, of the WGS 84 ellipsoid */
#define ASTRONOMICAL_UNIT 1.495979e11f /* m */
#define SUN_RADIUS 4.65e-3f            /* rad, as it is seen */
#define IGRF_RADIUS 6371.2e3f          /* m */
#define IGRF_DEGREE 13
#define SHARES 4096          /* of the five years between two sets of coefficients */
#define LOWEST_ORBIT 6.45e6f /* m from the centre; a receiver with no lock reports the ground */
#define HIGHEST_ORBIT 1e8f
#define GOOD_BASELINE 30.0f      /* s between two fixes, over which their noise hardly shows */
#define LONGEST_BASELINE 1500.0f /* s; less than half an orbit, so the way round is clear */
#define LONGEST_COAST 600.0f     /* s; an eccentricity of 0.001 is then worth 0.08 degrees */
#define COAST_BASELINES 20.0f    /* and no more than this many baselines, and a second */

static double days_since_2000(double date) { return (date - 946728000.0) * (1.0 / 86400); }
static float centuries(double days) { return (float)days / 36525; }

/* In radians, of an angle that is given in turns. */
static float angle_at(double days, double at_2000, double each_day) {
  double turns = at_2000 + each_day * days;
  return 2 * PI * (float)(turns - floor(turns));
}

/* The turn about the pole, and then the pole's place: precession, and nutation's largest term. */
static Quat frame_to_gcrs(double date, AdcsFrame frame) {
  double days = days_since_2000(date);
  float T = centuries(days), node = angle_at(days, 0.34735, -1.470942e-4); /* the Moon's */
  float X = (2004.19f - 0.43f * T) * T - 6.84f * adcs_sin(node);
  float Y = -22.41f * T * T + 9.21f * adcs_cos(node);
  float spin = frame == ADCS_ITRS ? angle_at(days, 0.7790572732640, 1.00273781191135448)
                                  : -(4612.16f + 1.39f * T) * T * ARCSECOND; /* to the equinox */
  return adcs_multiply(adcs_exp(vec(-Y * ARCSECOND, X * ARCSECOND, 0)), adcs_exp(vec(0, 0, spin)));
}

AdcsVector adcs_to_gcrs(double date, AdcsFrame frame, AdcsVector vector) {
  return frame == ADCS_GCRS ? vector : adcs_rotate(frame_to_gcrs(date, frame), vector);
}

AdcsVector adcs_geodetic_to_itrs(float latitude_deg, float longitude_deg, float height) {
  float sine = adcs_sin(latitude_deg * DEGREE), longitude = longitude_deg * DEGREE;
  float normal = EARTH_RADIUS / sqrtf(1 - ECCENTRICITY2 * square(sine));
  float from_axis = (normal + height) * adcs_cos(latitude_deg * DEGREE);
  return vec(from_axis * adcs_cos(longitude), from_axis * adcs_sin(longitude),
             (normal * (1 - ECCENTRICITY2) + height) * sine);
}

/* Kepler's ellipse to the second order, from the equinox of 2000, with the aberration. */
AdcsVector adcs_sun_direction(double date, AdcsVector position) {
  double days = days_since_2000(date);
  float anomaly = angle_at(days, 357.52911 / 360, 35999.05029 / 360 / 36525);
  float longitude =
      angle_at(days, 280.46646 / 360, 35999.37286 / 360 / 36525) +
      (1.9134f * adcs_sin(anomaly) + 0.0200f * adcs_sin(2 * anomaly) - 0.0057f) * DEGREE;
  float obliquity = (23.43929f - 0.0130f * centuries(days)) * DEGREE;
  float distance = (1 - 0.0167f * adcs_cos(anomaly)) * ASTRONOMICAL_UNIT;
  float sine = adcs_sin(longitude);
  Vec from_centre =
      vec(adcs_cos(longitude), sine * adcs_cos(obliquity), sine * adcs_sin(obliquity));
  return adcs_unit(sub(from_centre, scale(position, 1 / distance)));
}

/* The Earth looks so much larger than the Sun that its limb is a straight edge. */
float adcs_sunlit(AdcsVector sun_direction, AdcsVector position) {
  float from_nadir = PI / 2 + adcs_asin(dot(sun_direction, adcs_unit(position)));
  float limb_angle = adcs_asin(EARTH_RADIUS / adcs_norm(position));
  float edge = clip((from_nadir - limb_angle) / SUN_RADIUS, -1, 1);
  return clip(0.5f + (adcs_asin(edge) + edge * sqrtf(1 - square(edge))) / PI, 0, 1);
}

/* Gauss's g and h for every fifth year, by order m and then by degree n. To fit 16 bits, those of
 * the first degree are in nT, and the others in eighths of that. */
static const short gauss[ADCS_IGRF_EPOCHS][IGRF_DEGREE * (IGRF_DEGREE + 3)] = ADCS_IGRF;

/* B = -grad V, with V = a sum (a/r)^(n+1) (g cos m lon + h sin m lon) P(n, m). Each of Schmidt's
 * functions P follows from the two of lower degree, and so does its slope in the colatitude. */
AdcsVector adcs_magnetic_field(double date, AdcsVector position) {
  float years = 2000 - ADCS_IGRF_FIRST_YEAR + 100 * centuries(days_since_2000(date));
  float place = clip(years / 5, 0, ADCS_IGRF_EPOCHS - 1);
  int epoch = (int)least(place, ADCS_IGRF_EPOCHS - 2);
  int share = (int)((place - (float)epoch) * SHARES + 0.5f);
  const short *early = gauss[epoch], *late = gauss[epoch + 1];

  Quat to_gcrs = frame_to_gcrs(date, ADCS_ITRS);
  Vec up = adcs_rotate(inverse(to_gcrs), adcs_unit(position));
  Vec east = square(up.x) + square(up.y) > 1e-12f ? adcs_unit(vec(-up.y, up.x, 0)) : axis(1);
  float cosine = up.z, sine = most(sqrtf(square(up.x) + square(up.y)), 1e-6f);
  float ratio = IGRF_RADIUS / adcs_norm(position), first_power = square(ratio);
  float cos_m = 1, sin_m = 0, first_P = 1, first_slope = 0;
  float B_up = 0, B_south = 0, B_east = 0;

  for (int m = 0; m <= IGRF_DEGREE; m++) {
    float P = first_P, slope = first_slope, P_before = 0, slope_before = 0;
    float power = first_power, root = 0, order = (float)m, degree = order; /* root: of n^2 - m^2 */
    for (int n = m; n <= IGRF_DEGREE; n++, degree++, power *= ratio) {
      if (n > 0) {
        float g = (float)(early[0] * (SHARES - share) + late[0] * share);
        float h = (float)(early[1] * (SHARES - share) + late[1] * share);
        float size = n == 1 ? 8 * power : power, along = size * (g * cos_m + h * sin_m);
        B_up += (degree + 1) * along * P;
        B_south -= along * slope;
        B_east += order * size * (g * sin_m - h * cos_m) * P;
        early += 2, late += 2;
      }
      if (n == IGRF_DEGREE) break;
      float odd = 2 * degree + 1, next_root = sqrtf(square(degree + 1) - square(order));
      float next_P = (odd * cosine * P - root * P_before) / next_root;
      float next_slope = (odd * (cosine * slope - sine * P) - root * slope_before) / next_root;
      P_before = P, slope_before = slope;
      P = next_P, slope = next_slope, root = next_root;
    }
    float factor = m ? sqrtf(1 - 0.5f / (float)(m + 1)) : 1, cos_before = cos_m;
    first_slope = factor * (sine * first_slope + cosine * first_P);
    first_P *= factor * sine;
    first_power *= ratio;
    cos_m = cos_before * east.y + sin_m * east.x; /* east is (-sin lon, cos lon, 0) */
    sin_m = sin_m * east.y - cos_before * east.x;
  }
  Vec field =
      add(add(scale(up, B_up), scale(east, B_east / sine)), scale(cross(east, up), B_south));
  return adcs_rotate(to_gcrs, scale(field, 1e-9f / 8 / SHARES));
}

double adcs_date(const AdcsFilter *filter, double t) {
  const float *offset = filter->calibration->orbit_time_offset;
  return t + (double)offset[0] + (double)offset[1];
}

int adcs_take_position(AdcsFilter *filter, double t, AdcsFrame frame, AdcsVector position) {
  AdcsOrbit *orbit = &filter->orbit;
  position = adcs_to_gcrs(adcs_date(filter, t), frame, position);
  float radius = adcs_norm(position), baseline = adcs_seconds(orbit->anchor_t, t);
  if (!(radius > LOWEST_ORBIT && radius < HIGHEST_ORBIT) || !isfinite(t)) return 0;

  int is_first = norm2(orbit->anchor) == 0 || baseline < 0 || baseline > LONGEST_BASELINE;
  if (is_first) {
    orbit->baseline = 0;
    orbit->rate = vec(0, 0, 0);
  } else if (baseline > orbit->baseline || baseline >= GOOD_BASELINE) {
    Vec turn = adcs_log(adcs_onto(adcs_unit(orbit->anchor), adcs_unit(position)));
    orbit->rate = scale(turn, 1 / most(baseline, SAME_TIME));
    orbit->baseline = baseline;
  }
  if (is_first || baseline >= GOOD_BASELINE) orbit->anchor = position, orbit->anchor_t = t;
  orbit->position = position;
  orbit->t = t;
  return 1;
}

/* Returns 0 if the last fix is too far from the time t. */
int adcs_position_at(const AdcsOrbit *orbit, double t, Vec *position) {
  float since = adcs_seconds(orbit->t, t);
  if (norm2(orbit->position) == 0) return 0;
  *position = adcs_rotate(adcs_exp(scale(orbit->rate, since)), orbit->position);
  return fabsf(since) <= least(1 + COAST_BASELINES * orbit->baseline, LONGEST_COAST);
}
