"""Arrays biased by bench sources over VISA."""
