/* The filter as a program for `--software`: lines in on standard input, and out on standard output.
 *
 *   ./host                    with the calibration that was exported with it
 *   ./host calibration.bin    with another, as after an uplink
 */
#include <stdio.h>

#include "adcs_lines.h"

static AdcsCalibration calibration;
static AdcsFilter filter;
static AdcsLines lines;

static void send_text(const char *text) { fputs(text, stdout); }

/* Returns what is wrong with the file, or NULL. */
static const char *load(const char *path) {
  static unsigned char bytes[65536];
  FILE *file = fopen(path, "rb");
  if (!file) return "cannot be opened";
  size_t length = fread(bytes, 1, sizeof bytes, file);
  fclose(file);
  switch (adcs_load_calibration(&calibration, bytes, length)) {
    case ADCS_LOADED: return NULL;
    case ADCS_OTHER_VERSION: return "is from another version of adcs export; export both again";
    case ADCS_OTHER_SENSORS: return "is for other sensors than this program was exported for";
    default: return "is damaged, or is no calibration.bin";
  }
}

int main(int count, char **arguments) {
  calibration = adcs_exported_calibration;
  const char *problem = count > 1 ? load(arguments[1]) : NULL;
  if (problem) {
    fprintf(stderr, "%s %s\n", arguments[1], problem);
    return 2;
  }
  adcs_init(&filter, &calibration);
  adcs_lines_init(&lines, &filter, send_text);
  for (int byte; (byte = getchar()) != EOF;) {
    if (adcs_lines_receive(&lines, (char)byte) && !strcmp(lines.name, "step")) {
      send_text("done\n");
      fflush(stdout);
    }
  }
  return 0;
}
