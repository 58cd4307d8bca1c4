"""The adaptive algorithm: the pilot, variances, the bias, and the allocation of samples."""
