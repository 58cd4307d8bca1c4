"""The rule by which a holder stops: its features, and the transform that applies it."""
