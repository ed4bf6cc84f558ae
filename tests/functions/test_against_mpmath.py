"""Each function against the paper's formula for it, evaluated with 130 digits."""

from functools import partial

import mpmath as mp
import numpy as np
import pytest

from sigtron_bench import functions

SIC_ALPHAS = [0, 1e-9, 0.3, 0.75, 1 - 1e-4, 1 - 1e-12, 1 + 1e-12, 1 + 1e-7, 1.1, 4 / 3, 1.5, 2 - 1e-9, 2]
SCALES = [{"c": 0.3}, {"c": 7.0}, {"c_alpha": 2.0}, {"c_alpha": 0.03}]


class Paper:
    def __init__(self, alpha, c=None, c_alpha=None):
        self.alpha = alpha = mp.mpf(alpha)
        self.k = 1 / abs(alpha - 1)
        self.c = mp.mpf(c) if c else (self.k / c_alpha) ** (1 / (alpha - 1))
        self.edge = self.c ** (1 - alpha) / (alpha - 1) if c else mp.sign(alpha - 1) * c_alpha

    def margins(self):
        """Ordinary values, the steep part, the floats on both sides of the edge, and the far ends."""
        width = float(abs(self.edge) / self.k)
        edge_values = [-float(self.edge) * (1 + step) for step in (-1e-3, -1e-9, -1e-15, 0, 1e-15, 1e-3)]
        return [0.0, -0.7, 1.3, -25.0, 40.0, -width, 3 * width, *edge_values, -1e12, 1e12]

    def inside(self, x):
        return 1 + x / self.edge > 0

    def extended_exp(self, x):
        return self.c * (1 - x / self.edge) ** (1 / (1 - self.alpha))

    def extended_log(self, x):
        return self.edge - x ** (1 - self.alpha) / (self.alpha - 1)

    def sigtron(self, x):
        return self.c / (self.c + self.extended_exp(-x)) if self.inside(x) else mp.mpf(x >= 0)

    def sic_loss_gradient(self, x):
        return self.sigtron(x) - 1

    def sic_loss(self, x):
        if not self.inside(x):
            return max(-x, 0)
        m, z = abs(self.edge), 1 + x / self.edge
        integral = z * mp.hyp2f1(1, 1 / self.k, 1 + 1 / self.k, -(z**self.k))
        return m - m * integral - (x if self.alpha < 1 else 0)

    def logitron_loss(self, x):
        return self.extended_log(self.c + self.extended_exp(-x)) if self.inside(x) else max(-x, 0)

    def logitron_loss_gradient(self, x):
        if not self.inside(x):
            return -mp.mpf(x < 0)
        return -((1 + self.c / self.extended_exp(-x)) ** -self.alpha)

    def derivative(self, x, n):
        if not self.inside(x):
            return 0
        c, alpha, power = self.c, self.alpha, self.extended_exp(-x)
        return sum(
            self.coefficient(n, j) * c * power ** (j - n * (1 - alpha)) / (c + power) ** (j + 1)
            for j in range(1, n + 1)
        )

    def coefficient(self, n, j):
        total = sum(
            abs(mp.stirling1(n, i)) * mp.stirling2(i, j) * (self.alpha - 1) ** (n - i) for i in range(n + 1)
        )
        return (-1) ** (n + j) * mp.factorial(j) * total


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(130):
        yield


def assert_agrees(function, oracle, points, *arguments, **keywords):
    expected = np.array([float(oracle(mp.mpf(x))) for x in points])
    errors = np.abs(function(np.array(points), *arguments, **keywords) - expected)
    assert (errors <= 1e-10 * np.maximum(1, np.abs(expected))).all(), (keywords, points, expected, errors)


@pytest.mark.parametrize("alpha", SIC_ALPHAS)
@pytest.mark.parametrize(
    "name", ["sigtron", "sic_loss", "sic_loss_gradient", "logitron_loss", "logitron_loss_gradient"]
)
def test_sigtron_and_its_losses(name, alpha):
    for scale in SCALES:
        paper = Paper(alpha, **scale)
        assert_agrees(getattr(functions, name), getattr(paper, name), paper.margins(), alpha, **scale)


@pytest.mark.parametrize("name", ["sigtron", "logitron_loss", "logitron_loss_gradient"])
@pytest.mark.parametrize("scale", SCALES)
def test_alpha_above_two(name, scale):
    paper = Paper(6.5, **scale)
    assert_agrees(getattr(functions, name), getattr(paper, name), paper.margins(), 6.5, **scale)


@pytest.mark.parametrize("alpha", [*SIC_ALPHAS, 3.5])
def test_extended_exp_and_log(alpha):
    for scale in SCALES:
        paper = Paper(alpha, **scale)
        points = [-x for x in paper.margins() if paper.inside(x) and paper.extended_exp(-x) < 1e300]
        points += [float(paper.extended_log(mp.mpf(value))) for value in (0.5, 20)]
        assert_agrees(functions.extended_exp, paper.extended_exp, points, alpha, **scale)
        points = [1e-300, 1e-9, 0.3, 0.3 + 1e-9, 1.0, 7.0, 50.0, 1e300]
        points = [x for x in points if abs(paper.extended_log(mp.mpf(x))) < 1e308]
        assert_agrees(functions.extended_log, paper.extended_log, points, alpha, **scale)


@pytest.mark.parametrize("alpha", SIC_ALPHAS)
@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_derivatives_against_the_sum_over_stirling_numbers(alpha, n):
    for scale in SCALES:
        paper = Paper(alpha, **scale)
        oracle = partial(paper.derivative, n=n)
        assert_agrees(functions.sigtron_derivative, oracle, paper.margins(), alpha, n=n, **scale)


@pytest.mark.parametrize("alpha", SIC_ALPHAS[1:-1])
def test_inflection_point(alpha):
    for scale in SCALES:
        paper = Paper(alpha, **scale)
        expected = -paper.extended_log(paper.c * paper.alpha / (2 - paper.alpha))
        assert functions.inflection_point(alpha, **scale) == pytest.approx(float(expected), 1e-10, 1e-10)


@pytest.mark.parametrize(
    ("function", "oracle", "keywords"),
    [
        (functions.sigtron, mp.sigmoid, {}),
        (functions.sigtron_derivative, lambda x: mp.diff(mp.sigmoid, x, 4), {"n": 4}),
        (functions.sic_loss, lambda x: mp.log1p(mp.exp(-x)), {"c_alpha": 2}),
        (functions.logitron_loss, lambda x: mp.log1p(mp.exp(-x)), {"c": 3}),
        (functions.logitron_loss_gradient, lambda x: -(mp.sigmoid(-x) ** 0.25), {"beta": 0.25}),
        (functions.extended_exp, lambda x: 3 * mp.exp(x), {"c": 3}),
    ],
)
def test_alpha_one_gives_the_classic_functions(function, oracle, keywords):
    assert_agrees(function, oracle, [-700.0, -30.0, -1.0, 0.0, 1e-9, 2.5, 30.0, 700.0], 1, **keywords)


@pytest.mark.parametrize(
    ("form", "positive", "shift"),
    [
        ("matched", True, 1),
        ("matched", False, 1),
        ("lin", False, -1),
        ("printed", True, -1),
        ("printed", False, 1),
    ],
)
def test_focal_forms(form, positive, shift):
    def loss(x):
        return mp.log1p(mp.exp(shift * 0.75 - 3 * x))

    points = [-1e3, -2.0, 0.0, 0.25, 9.0, 1e3]
    assert_agrees(functions.focal_loss, loss, points, 3, 0.75, form, positive=positive)
    assert_agrees(
        functions.focal_loss_gradient, partial(mp.diff, loss), points, 3, 0.75, form, positive=positive
    )
