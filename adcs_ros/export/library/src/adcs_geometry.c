#include "adcs_geometry.h"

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
  return (Quat){a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
                a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
                a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w,
                a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z};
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
  Vec xyz = scale(turn, angle > 0 ? sinf(angle / 2) / angle : 0.5f);
  return (Quat){xyz.x, xyz.y, xyz.z, cosf(angle / 2)};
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
