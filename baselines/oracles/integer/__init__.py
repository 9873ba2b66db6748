"""Integer programs, for HiGHS and for other solvers."""
