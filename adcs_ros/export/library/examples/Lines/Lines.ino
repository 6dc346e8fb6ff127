// The filter on the board, with its samples from: adcs run --set link.port=/dev/ttyACM0
#include <adcs_lines.h>

static AdcsFilter filter;
static AdcsLines lines;

static void send_text(const char *text) { Serial.print(text); }

void setup() {
  Serial.begin(115200);
  adcs_init(&filter, &adcs_exported_calibration);
  adcs_lines_init(&lines, &filter, send_text);
}

void loop() {
  while (Serial.available() > 0) {
    if (adcs_lines_receive(&lines, (char)Serial.read()) && !strcmp(lines.name, "step")) {
      send_text("done\n");
    }
  }
}
