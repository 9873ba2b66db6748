"""The page of `rabs play`, on which a person flies a RABS."""
