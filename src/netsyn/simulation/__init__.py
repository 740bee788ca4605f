"""Running a loop in time: simulated at any size, or as one small controller for each subsystem."""
