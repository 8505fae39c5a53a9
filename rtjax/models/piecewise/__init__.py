"""What the papers' models share: a piecewise-linear R, fitted region by region or on a graph."""
