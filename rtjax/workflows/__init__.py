"""What a user asks for, from start to end: an estimate, a backtest, a simulation or a submission."""
