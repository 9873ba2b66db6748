"""The oracle of a fleet: a certified bound, and a plan close to it."""
