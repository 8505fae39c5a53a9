"""Stage 3: which columns hold the counts, the regions and the imported cases."""
