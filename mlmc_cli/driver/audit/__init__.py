"""The audit looks for what a run's own samples cannot show. Start with `audit.py`."""
