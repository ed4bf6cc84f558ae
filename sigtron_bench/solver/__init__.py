"""Batched L-BFGS in numba, for linear one-vs-all problems. Its inputs are arrays and a loss.

Start with `minimize` in `lbfgs.py`. Throughout, h is a row's score ⟨w, x⟩ + b, z is the change of h along the
search direction, ρ is the step size, and φ(ρ) is the objective along that direction. A slot holds the state
of one problem of those that advance together.
"""
