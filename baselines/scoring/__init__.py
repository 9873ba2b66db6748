"""From a policy and a suite to scores, statistics, files and the report."""
