# Goes on top of your testbed: swings each coil's current, for `adcs calibrate cage`.
# Hold the magnetometer still, at the centre; a minute is enough.
cage:
  program: sweep
