"""The value of every node of a graph at a point, with a bound on its rounding."""
