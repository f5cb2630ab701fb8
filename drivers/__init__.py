"""Real equipment. Each module is imported on its own, so that one back end never loads another's library."""
