"""The direct method over a band: one pattern, and one covariance for each user, for the best mean rate."""
