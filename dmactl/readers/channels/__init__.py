"""Channel snapshots."""
