"""The model families, learners, losses and remedies, and the registry that builds them from model specs.

Start with `base.py`, which defines `Model`, and `registry.py`.
"""
