#include "adcs_geometry.h"

/* The sine after so many more quarter turns, by Taylor's series, which a float cannot tell from it.
 * The C library's would take 4 kB of flash, to be exact for angles of any size. */
static float sine_after(float angle, int quarters) {
  angle = clip(angle, -1e6f, 1e6f); /* beyond that a float has lost count of the turns */
  int whole = (int)(angle / (PI / 2) + (angle < 0 ? -0.5f : 0.5f));
  unsigned quadrant = (unsigned)(whole + quarters) % 4;
  float x = angle - (float)whole * (PI / 2), xx = x * x, sum;
  if (quadrant % 2) {
    sum = 1 - xx / 2 * (1 - xx / 12 * (1 - xx / 30 * (1 - xx / 56)));
  } else {
    sum = x * (1 - xx / 6 * (1 - xx / 20 * (1 - xx / 42 * (1 - xx / 72))));
  }
  return quadrant < 2 ? sum : -sum;
}

float adcs_sin(float angle) { return sine_after(angle, 0); }
float adcs_cos(float angle) { return sine_after(angle, 1); }
float adcs_asin(float sine) { return atan2f(sine, sqrtf(most(1 - square(sine), 0))); }

float adcs_norm(Vec a) { return sqrtf(norm2(a)); }

Vec adcs_unit(Vec a) {
  float length = adcs_norm(a);
  return length > 0 ? scale(a, 1 / length) : a;
}

Vec adcs_across(Vec a) { return adcs_unit(cross(a, axis(fabsf(a.x) < fabsf(a.y) ? 0 : 1))); }

Vec adcs_apply(const AdcsMatrix *matrix, Vec a) {
  return vec(dot(matrix->x, a), dot(matrix->y, a), dot(matrix->z, a));
}

Quat adcs_multiply(Quat a, Quat b) {
  return (Quat){
      a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y, a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
      a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w, a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z};
}

Quat adcs_normalised(Quat q) {
  float k = 1 / sqrtf(q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w);
  return (Quat){q.x * k, q.y * k, q.z * k, q.w * k};
}

Vec adcs_rotate(Quat q, Vec a) {
  Vec xyz = vec(q.x, q.y, q.z), twice = scale(cross(xyz, a), 2);
  return add(add(a, scale(twice, q.w)), cross(xyz, twice));
}

Quat adcs_exp(Vec turn) {
  float angle = adcs_norm(turn);
  Vec xyz = scale(turn, angle > 0 ? adcs_sin(angle / 2) / angle : 0.5f);
  return (Quat){xyz.x, xyz.y, xyz.z, adcs_cos(angle / 2)};
}

Vec adcs_log(Quat q) {
  Vec xyz = vec(q.x, q.y, q.z);
  float sine = adcs_norm(xyz), k = sine > 0 ? 2 * atan2f(sine, fabsf(q.w)) / sine : 2;
  return scale(xyz, q.w < 0 ? -k : k);
}

Vec adcs_between(Quat a, Quat b) { return adcs_log(adcs_multiply(b, inverse(a))); }

Quat adcs_onto(Vec a, Vec b) {
  Vec middle = add(a, b), xyz;
  middle = norm2(middle) > 1e-8f ? adcs_unit(middle) : adcs_across(a); /* opposite: any axis does */
  xyz = cross(a, middle);
  return (Quat){xyz.x, xyz.y, xyz.z, dot(a, middle)};
}
