"""What is solved, and every way to solve it.

This package is internal: what users need from it is exported by `certify`.
"""
