/* The exported calibration, and a new one from uplinked bytes. */
#include "adcs.h"

#define MARK 0x53434441u /* "ADCS", as a little-endian word */
#define HEADER_WORDS 3
#define FLOATS (sizeof(AdcsCalibration) / sizeof(float))

const AdcsCalibration adcs_exported_calibration = ADCS_CALIBRATION;

static unsigned word_at(const unsigned char *bytes, size_t index) {
  unsigned word = 0;
  for (size_t k = 4; k > 0; k--) word = word << 8 | bytes[4 * index + k - 1];
  return word;
}

/* The CRC-32 of some words and this one, from that of those words. */
static unsigned crc_with(unsigned crc, unsigned word) {
  crc = ~crc ^ word;
  for (int bit = 0; bit < 32; bit++) crc = crc & 1 ? crc >> 1 ^ 0xEDB88320u : crc >> 1;
  return ~crc;
}

unsigned long adcs_calibration_checksum(const AdcsCalibration *calibration) {
  unsigned crc = crc_with(crc_with(crc_with(0, MARK), ADCS_CALIBRATION_VERSION), ADCS_LAYOUT), word;
  for (size_t k = 0; k < FLOATS; k++) {
    memcpy(&word, (const unsigned char *)calibration + 4 * k, 4);
    crc = crc_with(crc, word);
  }
  return crc;
}

AdcsLoadResult adcs_load_calibration(AdcsCalibration *calibration, const unsigned char *bytes,
                                     size_t length) {
  size_t words = length / 4;
  unsigned crc = 0;
  if (length % 4 || words <= HEADER_WORDS || word_at(bytes, 0) != MARK) return ADCS_DAMAGED;
  for (size_t k = 0; k < words - 1; k++) crc = crc_with(crc, word_at(bytes, k));
  if (crc != word_at(bytes, words - 1)) return ADCS_DAMAGED;
  if (word_at(bytes, 1) != ADCS_CALIBRATION_VERSION) return ADCS_OTHER_VERSION;
  if (word_at(bytes, 2) != ADCS_LAYOUT || length != ADCS_CALIBRATION_BYTES)
    return ADCS_OTHER_SENSORS;
  for (size_t k = 0; k < FLOATS; k++) {
    int is_finite = (word_at(bytes, HEADER_WORDS + k) >> 23 & 0xFF) != 0xFF; /* by its exponent */
    if (!is_finite) return ADCS_DAMAGED;
  }
  for (size_t k = 0; k < FLOATS; k++) {
    unsigned word = word_at(bytes, HEADER_WORDS + k);
    memcpy((unsigned char *)calibration + 4 * k, &word, 4);
  }
  return ADCS_LOADED;
}
