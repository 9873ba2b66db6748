"""`rabs plan`: a schedule for the hours after a trace, and a backtest of its gain."""
