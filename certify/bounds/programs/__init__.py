"""The bracket on any cone program: minimise `c'x` subject to `s = b - A x` in the cones.

docs/cone-programs.md derives it. A solver's point and multipliers miss their equations by a little,
and so prove nothing. Each bound shows that an exact one lies close by and inside its cones.
"""
