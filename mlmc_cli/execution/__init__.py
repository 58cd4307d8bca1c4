"""Samples in chunks: cutting them, running them on threads or a cluster, and storing them."""
