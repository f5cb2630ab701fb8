"""One cycle, the schedule and the run store."""
