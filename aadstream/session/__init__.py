"""Running the loop: replay, live and calibration."""
