"""A forecast that was learned from simulated and past epidemics. See docs/forecasts.md."""
