"""The correlation recursions in plain numpy."""

import numpy as np


def unit(m):
    """Return a matrix scaled to a unit diagonal."""
    return m / np.sqrt(np.outer(m.diagonal(), m.diagonal()))


def long_run(name, x, values):
    """Return the long-run matrices that the named model takes from the variates x."""
    if name == "cdcc":
        q, x = np.ones(x.shape[1]), x.copy()
        for row in x:
            row *= np.sqrt(q)
            q = 1 + values["a"] * (row**2 - 1) + values["b"] * (q - 1)
    falls = np.minimum(x, 0)
    return {"correlation": unit(x.T @ x), "falls": falls.T @ falls / len(x)}


def recursion(name, x, values, arrays, state=None):
    """Return each day's correlation matrix, and the last Q."""
    a, b, g = (values.get(key, 0) for key in "abg")
    target, falls = np.array(arrays["correlation"]), np.array(arrays.get("falls", 0))
    state = state or {}
    q, recent = np.array(state.get("q", target)), np.array(state.get("recent", x[:20].T))
    matrices = []
    for row in x:
        matrices.append(unit(q))
        u, fall = row * np.sqrt(q.diagonal()) if name == "cdcc" else row, np.minimum(row, 0)
        recent = np.column_stack([recent[:, 1:], row])
        news = unit(recent @ recent.T) if name == "tvc" else np.outer(u, u)
        q = (1 - a - b) * target + a * news + g * (np.outer(fall, fall) - falls) + b * q
    return np.array(matrices), q
