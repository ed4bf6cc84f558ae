"""Losses that are bounded, kinked, flat in part or badly scaled, and a seeded draw of more."""

from functools import partial

import numpy as np
from scipy.special import expit


def saturating(margin, steepness=3.0, height=1.0):
    scaled_slack = steepness * np.maximum(1 - margin, 0)
    return height * (1 - (scaled_slack + 1) * np.exp(-scaled_slack))


def bowl(margin, steepness=3.0):
    slack = 1 - margin
    return 2 - 2 / (1 + slack**2 * np.exp(np.minimum(steepness * slack, 60)) / 2)


def sigmoid(margin, steepness):
    return expit(-steepness * margin)


def hinge(margin, kink=1.0):
    return np.maximum(kink - margin, 0)


def ramp(margin, kink=1.0, flat_below=-1.0):
    return np.clip(kink - margin, 0, kink - flat_below)


def softplus(margin, steepness=1.0):
    return np.logaddexp(0, -steepness * margin)


def scale_loss(margin, loss, factor):
    return factor * loss(margin)


NON_CONVEX = (saturating, bowl, sigmoid, ramp)
CONVEX = (hinge, softplus)


def draw_loss(family, random):
    """Return a member of `family` with random parameters, and in two draws of three a factor far from 1."""
    parameters = {"steepness": random.uniform(1, 5)}
    if family in (hinge, ramp):
        parameters = {"kink": random.uniform(0.5, 2)}
    if family is ramp:
        parameters["flat_below"] = random.uniform(-2, -0.3)
    factor = 10.0 ** (random.choice([-1, 0, 1]) * random.uniform(5, 9))
    return partial(scale_loss, loss=partial(family, **parameters), factor=factor)
