"""What has changed since a calibration was made: checking it, and updating it, from a few sweeps."""
