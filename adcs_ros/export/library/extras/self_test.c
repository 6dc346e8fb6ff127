/* The self-test as a program. On a board, call adcs_self_test yourself. */
#include <stdio.h>

#include "adcs.h"

int main(void) {
  static AdcsFilter filter;
  int failures = adcs_self_test(&filter);
  printf("calibration %s\n", failures & ADCS_CALIBRATION_FAILS ? "FAILS" : "passes");
  printf("references  %s\n", failures & ADCS_REFERENCES_FAIL ? "FAIL" : "pass");
  printf("filter      %s\n", failures & ADCS_FILTER_FAILS ? "FAILS" : "passes");
  return failures != 0;
}
