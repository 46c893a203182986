"""The Common Risk Interchange Format, and the calibration of SIMM that goes with it."""
