"""Telemetry in pandas, from a table to calibrated attitudes. Each `# %%` begins a notebook's cell.

Run it as it is with: ./adcs exec python examples/notebook.py telemetry.csv lab.yaml
"""

# %% Read the telemetry, and tidy it as you like. Columns and units are found as in a CSV file.
import sys

import numpy as np
import pandas as pd

import adcs_ros

path, lab = sys.argv[1:]  # in a notebook, write the two names here
telemetry = pd.read_csv(path).dropna(how='all')

# %% A dict goes on top of the files before it.
config = adcs_ros.load_config(lab, {'estimator': {'filter': 'mekf'}})
log = adcs_ros.read_log(telemetry, config)
result = adcs_ros.estimate(log)
result  # noqa: B018 (Jupyter shows the first screen of its report)

# %% Fit the sensors' errors, and start again with them known.
overlay = adcs_ros.calibrate('all', log)
print(*overlay.remarks, sep='\n')
result = adcs_ros.estimate(log, adcs_ros.load_config(config, overlay), smooth=True)

# %% Keep the rows that can be trusted.
attitudes = result.to_dataframe()
for stretch in result.trust['stretches']:
    attitudes = attitudes[~attitudes.t.between(stretch['start'], stretch['end'])]
print(f'Trust: {result.trust["verdict"]}, with {len(attitudes)} of {len(result.t)} rows kept.')
print(np.degrees(attitudes[['roll', 'pitch', 'yaw', 'sigma_z']]).describe().round(2))
