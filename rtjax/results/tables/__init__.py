"""From the models' fits to the rows and messages of a result."""
