"""Drives each wheel to and fro, for `adcs calibrate inertia`.

    ./adcs simulate --config table_cage --config examples/wheel_manoeuvres.yaml --duration 180 \
      --software 'python3 examples/wheel_manoeuvres.py' --out manoeuvres

Each wheel has a period of its own, so that the body is pushed about every mix of axes. A cosine of
torque gives a sine of momentum, so the wheels do not wind up.
"""

import math
import sys

TORQUE = 0.01  # N·m
PERIODS = (12.0, 17.0, 27.0)  # s, one for each wheel

start = None
for line in sys.stdin:
    if line.startswith('step,'):
        t = float(line.split(',')[1])
        start = t if start is None else start
        torques = (TORQUE * math.cos(2 * math.pi * (t - start) / period) for period in PERIODS)
        print('wheels', t, *torques, sep=',')
        print('done', flush=True)
