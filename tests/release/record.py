"""Record a release's files and names: `python -m tests.release.record COMMIT`, with that release installed."""

import contextlib
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import volsim
from tests.release import surface

HERE = Path(__file__).parent
SAMPLE = HERE.parent.parent / "data" / "sample"


def sample(name, rows):
    return pd.read_csv(SAMPLE / name, index_col=0).tail(rows).dropna(axis=1)


def with_realized_measures(prices):
    """Add made-up realized covariances: a moving average of products of returns, with noise."""
    returns, random = np.log(prices).diff().fillna(0.01).to_numpy(), np.random.default_rng(0)
    level, rows = np.cov(returns.T), []
    for day in returns:
        level = 0.85 * level + 0.15 * np.outer(day, day)
        parts = np.linalg.cholesky(level) @ random.standard_normal((len(day), 13))
        rows.append(parts @ parts.T / 13)
    names, matrices = list(prices), np.array(rows)
    pairs = {
        f"{a}_{b}": matrices[:, i, j]
        for i, a in enumerate(names)
        for j, b in enumerate(names[: i + 1])
    }
    return prices.assign(**pairs)


def case(table, data=(), simulation=(), **sections):
    settings = {"paths": 128, "horizon": 5, "seed": 7, **dict(simulation)}
    return table, {"data": {"path": "data.csv", **dict(data)}, "simulation": settings, **sections}


def family(table, models, **sections):
    """One fit in which each factor has another model."""
    table = table.iloc[:, : len(models)]
    return case(table, factors=dict(zip(table, models, strict=True)), **sections)


def cases():
    indexes, rates = sample("us_indexes.csv", 700), sample("us_rates_monthly.csv", 500)
    # Three rates and lagged copies of them give a column for each mean-reverting model.
    rates = pd.concat(
        [rates.shift(lag).add_suffix(f"_{lag}") for lag in (0, 5, 10)], axis=1
    ).dropna()
    fx, stocks = sample("ecb_fx.csv", 700).drop(columns="DKK"), sample("us_stocks.csv", 700)
    realized = with_realized_measures(stocks)
    measured = {"columns": list(stocks), "covariances": "{a}_{b}"}
    pair = {"columns": list(stocks)[:2], "covariances": "{a}_{b}"}
    ccc = {"dependence": {"name": "ccc", "copula": "gaussian"}}
    positions = {"portfolio": {"positions": {"NASDAQ": -400_000, "SP500": 600_000}}}
    crash, stock_crash = ({"factor": name, "simple_return": -0.1} for name in ("SP500", "AAPL"))
    uncertain = {"parameter_uncertainty": True, "drift": 0.05}

    def garch(name, innovations, **options):
        return {"name": name, "innovations": innovations, **options}

    yield "default", case(indexes, risk={"limits": {"var": 1e6}}, **positions)
    yield (
        "garch",
        family(
            fx,
            [
                garch("arch", "normal"),
                garch("garch", "t", p=2, ar=1),
                garch("igarch", "ged"),
                "ewma",
                garch("gjr", "evt"),
                garch("tgarch", "nig"),
                garch("ngarch", "empirical"),
            ],
            **ccc,
        ),
    )
    yield (
        "more_garch",
        family(stocks, ["aparch", garch("egarch", "normal"), "figarch", "mixture_garch"], **ccc),
    )
    yield "levy", family(stocks, ["gbm", "merton", "variance_gamma", "nig"], **ccc)
    yield (
        "stochastic_volatility",
        family(
            stocks,
            ["heston", "bates", "garch_diffusion", "log_sv"],
            stress={"moves": stock_crash},
            **ccc,
        ),
    )
    curve = {"name": "hull_white", "expected_levels": {1: 3.0, 10: 4.0}}
    yield (
        "mean_reverting",
        family(
            rates,
            [
                "vasicek",
                {"name": "exp_vasicek", "shift": 1},
                {"name": "cir", "shift": 0.5},
                "vasicek_jumps",
                {"name": "exp_vasicek_jumps", "shift": 1},
                curve,
                "abm",
            ],
            data={"kind": "levels"},
            **ccc,
        ),
    )
    yield "multifractal", family(stocks, ["mrw", "msm", "mdsv", "historical"], **ccc)
    realized_models = dict(zip(stocks, ["har", "arfima", "garch_x", "realized_garch"], strict=True))
    yield "realized", case(realized, measured, {"realized": True}, factors=realized_models, **ccc)
    yield (
        "more_realized",
        case(realized, pair, model="realized_egarch", factors={"AAPL": "ms_rv"}, **ccc),
    )
    yield (
        "auto",
        case(
            indexes, model={"name": "auto", "candidates": ["gbm", "gjr"]}, dependence="independent"
        ),
    )
    for name, copula in (
        ("cdcc", "t_individual"),
        ("adcc", "gaussian"),
        ("tvc", "t"),
        ("ccc", "skew_t"),
    ):
        yield name, case(indexes, dependence={"name": name, "copula": copula})
    yield "closing_hours", case(indexes, dependence={"name": "dcc", "sampling": 3})
    yield (
        "historical",
        case(
            indexes,
            simulation={"drift": 0.05},
            model={"name": "historical", "window": 250, "block": 5},
        ),
    )
    yield (
        "bekk",
        case(
            indexes,
            simulation=uncertain,
            model="bekk",
            stress={"moves": crash, "volatility_scale": {"NASDAQ": 1.5}},
        ),
    )
    for name in "flexible_garch", "mixture_bekk", "go_garch":
        yield name, case(indexes, model=name)
    yield "multivariate_mrw", case(indexes, model="multivariate_mrw", stress={"correlation": 0.5})
    yield (
        "har_cholesky",
        case(
            realized,
            pair,
            uncertain,
            model="har_cholesky",
            stress={"moves": stock_crash, "volatility_scale": 1.5},
        ),
    )
    for name in "varfima_cholesky", "realized_beta_garch":
        yield name, case(realized, pair, {"realized": True}, model=name)
    yield (
        "substeps",
        family(
            stocks, ["gbm", "kallsen_taqqu", "heston", "merton"], simulation={"substeps": 3}, **ccc
        ),
    )
    yield (
        "calendar",
        case(indexes, simulation={"calendar": "NYSE", "horizon": 15, "steps": [1, 10, 15]}),
    )
    stress = {
        "date": "2018-02-05",
        "volatility_scale": {"SP500": 1.5},
        "correlation": 0.5,
        "moves": {**crash, "step": 2},
    }
    yield "stress", case(indexes, stress=stress, **positions)
    yield "stationary", case(indexes, simulation={"start": "stationary"})
    yield "uncertain", case(indexes, simulation=uncertain)
    yield "changes", case(indexes, simulation={"output": "changes"}, **positions)
    yield (
        "changes_at_some_steps",
        case(indexes, simulation={"output": "changes", "steps": [1, 2, 5]}, **positions),
    )
    yield "arrow", case(indexes, simulation={"precision": "float32", "compression": "zstd"})
    yield "shards", case(indexes, **positions)
    yield "reused", case(indexes)  # fmt: skip


def record_case(name, table, config):
    """Write one case's files into the working folder."""
    table.to_csv("data.csv", float_format="%.8g")
    Path("config.json").write_text(json.dumps(config, indent=2))
    earlier = (
        volsim.calibrate("config.json", overrides=["data.end=2018-06-29"])
        if name == "reused"
        else None
    )
    fit = volsim.calibrate("config.json", "fit.json", reuse=earlier)
    assert fit.converged, (name, fit.warnings)
    scenarios = {"arrow": "scenarios.arrow", "shards": "scenarios"}.get(name, "scenarios.parquet")
    for shard in ("1/3", "2/3", "3/3") if name == "shards" else (None,):
        volsim.simulate("fit.json", scenarios, shard=shard)
    Path("report.json").write_text(volsim.report(scenarios).model_dump_json(indent=2))


def output_fields():
    fields = {}
    for name, words in surface.OUTPUTS.items():
        text = subprocess.run(
            [sys.executable, "-m", "volsim", *words], capture_output=True, check=True, text=True
        ).stdout
        fields[name] = (
            text.partition("\n")[0]
            if name.endswith(".csv")
            else sorted(surface.field_paths(json.loads(text)))
        )
    return fields


def record(folder):
    folder.mkdir()  # which refuses to replace a recorded release
    names = {
        "python": surface.python_names(),
        "flags": surface.flags(),
        "config": surface.config_keys(),
        "models": surface.models(),
    }
    for name, (table, config) in cases():
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            record_case(name, table, config)
            with tarfile.open(folder / f"{name}.tar.xz", "w:xz") as archive:
                for path in sorted(Path().iterdir()):
                    archive.add(path)
            if name == "default":
                names["outputs"] = output_fields()
    (folder / "names.json").write_text(json.dumps(names, indent=1) + "\n")


if __name__ == "__main__":
    record(HERE.resolve() / sys.argv[1])
