"""From series to fits, region by region or on a graph."""
