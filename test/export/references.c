/* For each line of a date, a frame and a position: that in GCRS, the Sun, the field and the light.
 */
#include <stdio.h>

#include "adcs.h"

static void show(AdcsVector v) { printf("%.9g %.9g %.9g ", (double)v.x, (double)v.y, (double)v.z); }

int main(void) {
  double date;
  int frame;
  for (AdcsVector given;
       scanf("%lf %d %f %f %f", &date, &frame, &given.x, &given.y, &given.z) == 5;) {
    AdcsVector position = adcs_to_gcrs(date, (AdcsFrame)frame, given);
    AdcsVector sun = adcs_sun_direction(date, position);
    show(position);
    show(sun);
    show(adcs_magnetic_field(date, position));
    printf("%.9g\n", (double)adcs_sunlit(sun, position));
  }
  return 0;
}
