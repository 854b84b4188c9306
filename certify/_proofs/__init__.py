"""The brackets once more, in ball arithmetic, so that rounding cannot make them false.

The problem's doubles are taken as exact. Floating point only chooses where to evaluate; every
inequality is decided on balls, and the results are rounded outward.

`evidence.Proof` says what a proof must guarantee. Its derivation and its words are those of the
same bound in `certify.bounds`.
"""
