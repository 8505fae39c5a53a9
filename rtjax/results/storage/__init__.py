"""A run's outputs, in memory and in the versioned folder."""
