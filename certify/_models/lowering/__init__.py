"""From a graph to a cone program that contains it.

CVXPY's own translation has absolute tolerances that change some models in physical units, and it
keeps no way from a point of the model to a point of the program. So we write the cones ourselves.
"""
