"""The trusted way from a user's model to its bracket. With `certify.bounds`, it is the whole core.

    cvxpy.Problem --reading--> graph --lowering--> cone program --> the bound of certify.bounds
                                 `----evaluation--> whether a point is feasible, and its value

Only `reading` touches CVXPY, and its result is compared with CVXPY's own values. Evaluating and
lowering share no arithmetic, and `cross_check` compares them. docs/model-checks.md derives it all.
"""
