// Run this first on a new board. It prints the result at 115,200 baud.
#include <adcs.h>

static AdcsFilter filter;

void setup() { Serial.begin(115200); }

void loop() {
  int failures = adcs_self_test(&filter);
  if (failures & ADCS_CALIBRATION_FAILS) Serial.print("The calibration FAILS.\n");
  if (failures & ADCS_REFERENCES_FAIL) Serial.print("The references FAIL.\n");
  if (failures & ADCS_FILTER_FAILS) Serial.print("The filter FAILS.\n");
  if (!failures) Serial.print("The self-test passes.\n");
  delay(2000);
}
