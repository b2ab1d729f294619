"""Fits that the tests of the joint models share, and their equations in plain numpy."""

import functools

import numpy as np

from tests.support import SAMPLE, fitted
from volsim.config.loader import load_job

STOCKS = SAMPLE / "us_stocks.csv"
NAMES = ("AAPL", "GOOG", "IBM")
COLUMNS = f"data.columns=[{', '.join(NAMES)}]"
MODELS = [
    "{name: bekk, form: scalar}",
    "bekk",
    "{name: bekk, form: full}",
    "mixture_bekk",
    "{name: mixture_bekk, form: scalar, components: 3}",
    "{name: mixture_bekk, form: full}",
    "flexible_garch",
    "{name: flexible_garch, p: 2, q: 2}",
    "{name: flexible_garch, p: 3, q: 0}",
    "go_garch",
    "{name: go_garch, p: 2}",
]


def fit_of(model, *overrides):
    return fitted(f"model={model}", COLUMNS, *overrides, data=STOCKS)


@functools.cache
def stocks():
    return load_job(STOCKS, [COLUMNS]).read()


def mean_and_loadings(fit):
    """Return the mean and the loadings Z of a fit."""
    return (np.array(fit.dependence.arrays[name]) for name in ("mean", "loadings"))


def plain_covariances(fit, changes):
    """Return the weights, and each component's covariance of the changes on each day and the next."""
    mean, z = mean_and_loadings(fit)
    x = np.linalg.solve(z, (changes - mean).T).T
    weights, g = (_bekk if "bekk" in fit.dependence.model else _vec)(fit.dependence, x)
    return weights, z @ g @ z.T


def bekk_matrices(part):
    """Return the weights, and each component's level, A and B."""
    values, form, count = part.parameters, part.options["form"], part.options.get("components", 1)
    suffixes = ["", *(f"_{k}" for k in range(2, count + 1))]

    def matrix(stem):
        if form == "full":
            return np.array([[values[f"{stem}_{i}_{j}"] for j in NAMES] for i in NAMES])
        return np.diag([values[stem if form == "scalar" else f"{stem}_{i}"] for i in NAMES])

    later = [values[f"weight{s}"] for s in suffixes[1:]]
    weights = np.array([1 - sum(later), *later])
    ratios = np.array([values.get(f"ratio{s}", 1) for s in suffixes])
    levels = ratios / (weights @ ratios)
    return weights, [
        (v, matrix(f"a{s}"), matrix(f"b{s}")) for v, s in zip(levels, suffixes, strict=True)
    ]


def _bekk(part, x):
    weights, components = bekk_matrices(part)
    covariances = []
    for level, a, b in components:
        g = [level * np.eye(3)]
        intercept = level * (np.eye(3) - b @ b.T) - a @ a.T
        for day in x:
            g.append(intercept + a @ np.outer(day, day) @ a.T + b @ g[-1] @ b.T)
        covariances.append(g)
    return weights, np.array(covariances)


def vec_matrices(part):
    """Return the intercept, the list of each lag's A, and the list of each lag's B."""

    def matrix(stem):
        if part.model == "go_garch":
            return np.diag([part.parameters[f"{stem}_c{k}"] for k in (1, 2, 3)])
        roots = np.sqrt([part.parameters[f"{stem}_{name}"] for name in NAMES])
        return np.array(part.arrays[stem]) * np.outer(roots, roots)

    alphas, betas = (
        [matrix(f"{stem}_{lag + 1}" if lag else stem) for lag in range(part.options[order])]
        for stem, order in (("alpha", "p"), ("beta", "q"))
    )
    targeted = part.model == "go_garch"
    return np.eye(3) - sum(alphas + betas) if targeted else matrix("omega"), alphas, betas


def _vec(part, x):
    omega, alphas, betas = vec_matrices(part)
    squares, g = [x.T @ x / len(x)] * 3, [x.T @ x / len(x)] * 3
    for day in [*x, x[0]]:
        news = sum(a * squares[-lag] for lag, a in enumerate(alphas, 1))
        g.append(omega + news + sum(b * g[-lag] for lag, b in enumerate(betas, 1)))
        squares.append(np.outer(day, day))
    return np.ones(1), np.array([g[3:]])
