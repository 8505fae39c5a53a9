"""Files that hold no counts: maps, graphs and tables of lags."""
