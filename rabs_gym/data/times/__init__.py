"""From times as written to instants and clock hours."""
