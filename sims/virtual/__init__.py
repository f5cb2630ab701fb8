"""Virtual boards and instruments. Each module is imported on its own: some need POSIX."""
