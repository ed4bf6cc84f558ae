"""The paper's solver in plain numpy, one problem at a time, written straight from the method."""

import numpy as np


def gradient(point, x, positive, slope_pos, slope_neg, lam):
    h = x @ point[:-1] + point[-1]
    residuals = np.where(positive, slope_pos(h), -slope_neg(-h))
    return np.append(x.T @ residuals + lam * point[:-1], residuals.sum())


def run_two_loop(pairs, g):
    q, projections = -g, []
    for s, y in reversed(pairs):
        projections.append(s @ q / (s @ y))
        q = q - projections[-1] * y
    if pairs:
        s, y = pairs[-1]
        q = q * (s @ y) / (y @ y)
    for (s, y), projection in zip(pairs, reversed(projections), strict=True):
        q = q + (projection - y @ q / (s @ y)) * s
    return q


def bisect(compute_gradient, point, direction, step):
    lower, upper, initial_slope = 0, np.inf, compute_gradient(point) @ direction
    for _ in range(100):
        slope = compute_gradient(point + step * direction) @ direction
        if abs(slope) <= 0.4 * abs(initial_slope):
            return step
        lower, upper = (lower, step) if slope > 0 else (step, upper)
        step = 2 * step if upper == np.inf else (lower + upper) / 2
    return 0


def solve(x, positive, slope_pos, slope_neg, lam, memory=40, max_iter=100):
    """The point (w, b), and the number of iterations."""

    def compute_gradient(point):
        return gradient(point, x, positive, slope_pos, slope_neg, lam)

    point, pairs = np.zeros(x.shape[1] + 1), []
    g = compute_gradient(point)
    for iteration in range(max_iter):
        if np.abs(g).max() <= 1e-2:
            return point, iteration
        direction = run_two_loop(pairs, g)
        s = direction * bisect(
            compute_gradient, point, direction, 1 if iteration else min(1, 1 / np.abs(g).sum())
        )
        point, y = point + s, compute_gradient(point + s) - g
        g = g + y
        if np.abs(s).max() <= 1e-4:
            return point, iteration + 1
        if s @ y > 1e-10:
            pairs = [*pairs, (s, y)][-memory:]
    return point, max_iter
