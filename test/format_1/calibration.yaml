# Written by adcs calibrate cage. Give it as a later --config.
# The coils give 81.0, 81.0, 81.0 µT/A, and the model fits to 0.30 µT RMS.
format: 1
cage:
  matrix:
  - [8.101785e-05, 3.099767e-08, 8.719736e-09]
  - [9.220882e-09, 8.100209e-05, -4.783196e-09]
  - [8.230193e-09, -4.200353e-08, 8.102068e-05]
  lag: 0.09987109
environment:
  lab:
    field: [2.052874e-08, 1.998572e-05, -4.399826e-05]
calibrations:
  cage.matrix:
    value: [8.101785e-05, 3.099767e-08, 8.719736e-09, 9.220882e-09, 8.100209e-05, -4.783196e-09, 8.230193e-09,
      -4.200353e-08, 8.102068e-05]
    sigma: [3.1e-08, 2.4e-08, 2.5e-08, 2.4e-08, 2.4e-08, 2.4e-08, 2.4e-08, 2.7e-08, 2.4e-08]
    unit: T/A
  environment.lab.field:
    value: [2.052874e-08, 1.998572e-05, -4.399826e-05]
    sigma: [1.3e-08, 1.3e-08, 1.3e-08]
    unit: T
  cage.lag: {value: 0.09987109, sigma: 0.00018, unit: s}
  cage.residual:
    value: [3.031151e-07, 2.962308e-07, 2.935022e-07]
    unit: T
