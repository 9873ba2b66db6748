"""A benchmark for a battery-limited drone base station that perches on lampposts."""
