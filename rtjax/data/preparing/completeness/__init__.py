"""How much of each date's final count has been reported so far."""
