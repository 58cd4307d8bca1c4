"""Variances, quantiles and shortfalls, each as the mean of a function of what a path pays."""
