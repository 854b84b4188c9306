"""The trusted core: feasibility, the objective and a dual bound for each family of problems.

Every verdict rests on this package alone. It takes problems with one batch axis and plain
arrays, believes nothing that a solver reports, and shares no numerical code with the solvers.
`evidence.Bounds` says what each family must guarantee. The manual derives each bound on the page
of its problem, and a "step" in a comment is a step of that derivation. Its glossary has the words
of this code, such as a power's `price` and the budgets' `cost`.

The mathematics of a bound and its allowance for rounding can be checked apart. With exact numbers,
`rounded_up` and `rounded_down` would change nothing, and `EPS`, `UNDERFLOW` and whatever is named
an error or an allowance would be zero. What is left then is the manual's formula. A comparison with
a number such as 1e-290 or 1e140 only gives a bound up where doubles could not hold it.

Some functions are marked as "only a choice". They pick a point or a scale at which a bound is
evaluated. A fault in them can loosen the bound, but cannot make it false.
"""
