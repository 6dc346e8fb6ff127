/* Vectors and quaternions, for the library's own files. */
#ifndef ADCS_GEOMETRY_H
#define ADCS_GEOMETRY_H

#include "adcs_state.h"

#define PI 3.14159265f
#define DEGREE (PI / 180)

typedef AdcsVector Vec;
typedef AdcsQuaternion Quat;

static inline float square(float a) { return a * a; }
static inline float least(float a, float b) { return a < b ? a : b; } /* b, if a is NaN */
static inline float most(float a, float b) { return a > b ? a : b; }
static inline float clip(float a, float low, float high) { return least(most(a, low), high); }

static inline Vec vec(float x, float y, float z) { return (Vec){x, y, z}; }
static inline Vec axis(int k) { return vec((float)(k == 0), (float)(k == 1), (float)(k == 2)); }
static inline Vec get(const float *from) { return vec(from[0], from[1], from[2]); }
static inline void put(float *into, Vec a) { into[0] = a.x, into[1] = a.y, into[2] = a.z; }

static inline Vec add(Vec a, Vec b) { return vec(a.x + b.x, a.y + b.y, a.z + b.z); }
static inline Vec sub(Vec a, Vec b) { return vec(a.x - b.x, a.y - b.y, a.z - b.z); }
static inline Vec scale(Vec a, float k) { return vec(a.x * k, a.y * k, a.z * k); }
static inline Vec each_times(Vec a, Vec b) { return vec(a.x * b.x, a.y * b.y, a.z * b.z); }
static inline float dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline float norm2(Vec a) { return dot(a, a); }
static inline Quat inverse(Quat q) { return (Quat){-q.x, -q.y, -q.z, q.w}; }

static inline Vec cross(Vec a, Vec b) {
  return vec(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x);
}

float adcs_sin(float angle);
float adcs_cos(float angle);
float adcs_asin(float sine); /* a sine beyond 1 counts as 1 */

float adcs_norm(Vec a);
Vec adcs_unit(Vec a);   /* zero stays zero */
Vec adcs_across(Vec a); /* some unit vector at right angles to a */
Vec adcs_apply(const AdcsMatrix *matrix, Vec a);

Quat adcs_multiply(Quat a, Quat b);
Quat adcs_normalised(Quat q);
Vec adcs_rotate(Quat q, Vec a);
Quat adcs_exp(Vec turn);
Vec adcs_log(Quat q);             /* the shorter way round */
Vec adcs_between(Quat a, Quat b); /* the turn from a to b, in reference axes */
Quat adcs_onto(Vec a, Vec b);     /* the least turn from one unit vector to another */

#endif
