"""The problem itself: energy, instances, rules, traffic and scenarios. No env lives here."""
