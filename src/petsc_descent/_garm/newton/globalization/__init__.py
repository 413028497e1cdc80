"""Ways from a point and its linear model to an accepted point."""
