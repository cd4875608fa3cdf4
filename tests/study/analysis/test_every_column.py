"""Every column of the study's tables, recomputed from the merged Parquet files with pandas, scipy and statsmodels.

The merged files hold made-up choices and scores on the planned grid, so that no sweep has to run.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import proportion_confint

from pvf.noise.kinds import SHRINKAGE, default_sigma
from pvf.study.analysis.claims import PAPER, PROTOCOL, claims_table
from pvf.study.analysis.defaults import held_out_tables
from pvf.study.analysis.real import dataset_tables
from pvf.study.analysis.synthetic import synthetic_tables
from pvf.study.config.model import Config
from pvf.study.steps.merge import merge_part
from pvf.study.sweep.kinds import RIVALS
from pvf.study.sweep.plan import make_plan
from pvf.study.sweep.shards import write_shard

RATES = ["traditional", "pvf", *RIVALS, "tied", "traditional_first", "pvf_first"]
SHARES = ["pvf_wins", "traditional_wins", "ties"]


def merged(folder, part, values, name="merged"):
    """Write made-up shards and merge them. `values(chunk, column, shape)` gives a column.

    Each cell is split over two shards, so that the merge has to join them.
    """
    for chunk in replace(part, block=part.count // 2 + 1).missing(folder):
        shape = tuple(map(len, chunk.keys.values()))
        names = [name for name in chunk.schema.names if name not in chunk.cell | chunk.keys]
        write_shard(folder, chunk, {name: values(chunk, name, shape) for name in names}, {"cpu_seconds": 0})
    merge_part(folder, part, path := folder / f"{name}.parquet")
    rows = pd.read_parquet(path)
    return path, rows.astype(dict.fromkeys(rows.select_dtypes("category"), str))


def assert_same(table, expected, keys):
    expected = pd.DataFrame(expected)
    assert set(table.columns) == set(expected.columns)
    table, expected = (frame.sort_values(keys).reset_index(drop=True) for frame in (table, expected[table.columns]))
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-9, atol=1e-12)


def t_test(*samples):
    """A t-test of the unweighted average of the means of independent samples."""
    mean, df = np.mean([sample.mean() for sample in samples]), sum(len(sample) - 1 for sample in samples)
    if df == 0:
        return {"difference": mean, "p": 1, "low": -np.inf, "high": np.inf}
    se = np.linalg.norm([stats.sem(sample) for sample in samples]) / len(samples)
    t, margin = mean / se if se else 0, stats.t.ppf(0.975, df) * se
    p = 2 * stats.t.sf(abs(t), df)
    return {"difference": mean, "se": se, "t": t, "p": p, "low": mean - margin, "high": mean + margin}


def bounded(name, *samples):
    test = t_test(*samples)
    return {name: test["difference"], f"{name}_low": test["low"], f"{name}_high": test["high"]}


def over_log_loss(*samples):
    test = t_test(*samples)
    return bounded("over_log_loss", *samples) | {"over_log_loss_se": test["se"], "over_log_loss_p": test["p"]}


def share(name, by_unit, trials):
    mean, *ends = bounded(name, by_unit).values()
    ends += proportion_confint(mean * trials, trials, method="wilson")
    return {name: mean, f"{name}_low": max(min(ends), 0), f"{name}_high": min(max(ends), 1)}


def with_holm(rows, family=()):
    table = pd.DataFrame(rows).assign(family=0)
    holm = table.groupby(["family", *family])["p"].transform(lambda p: multipletests(p, method="holm")[1])
    return table.drop(columns="family").assign(p_holm=holm)


def synthetic_rows(folder, rng, metrics, **grid):
    def values(chunk, name, shape):
        chance = 0.3 + (0.3 * np.reshape(chunk.axes["sigma"], (-1, 1, 1)) ** 0.2 if name.startswith("pvf") else 0)
        shape = shape if name.startswith("pvf") else (1, *shape[1:])
        return rng.integers(1, 3, shape) if name.endswith("tied") else rng.random(shape) > chance

    part = make_plan(Config.parse({"metrics": metrics, "synthetic": grid, "real": None})).synthetic
    path, rows = merged(folder, replace(part, block=part.count // 3 + 1), values)
    for method in ("traditional", "pvf", *RIVALS):
        rows[f"{method}_first"] = 1.0 * (rows[f"{method}_choice"] == 0)
        rows[method] = rows[f"{method}_first"] / rows[f"{method}_tied"]
    rows = rows.assign(tied=rows["traditional_tied"] > 1, random=0.1, gain=rows["pvf"] - rows["traditional"])
    rows["band"] = pd.cut(rows["mu"], [0, 1, 2, 9], right=False, labels=["low", "moderate", "high"]).astype(str)
    composite = rows[rows["metric"] == np.where(rows["mu"] <= 2.5, "f1", "accuracy")].assign(metric="f1/accuracy")
    return path, rows, pd.concat([rows, composite])


def by_separation(rows, first, second="traditional"):
    return [own[first] - own[second] for _, own in rows.groupby("mu")]


def test_the_synthetic_tables(tmp_path, rng):
    grid = {"sizes": [50, 60], "separations": [0.5, 2.5, 2.7], "sigmas": [0, 0.01, 0.012], "repetitions": 67}
    path, recorded, rows = synthetic_rows(tmp_path, rng, ["f1", "accuracy"], **grid)
    tables = synthetic_tables(path)

    def comparisons(rows, keys):
        for key, own in rows.groupby(keys):
            test = t_test(*by_separation(own, "pvf"))
            first = bounded("difference_first", *by_separation(own, "pvf_first", "traditional_first"))
            counts = {"repetitions": 67, "d_h": 67 * test["difference"], "independent_units": len(own)}
            counts |= {"separations": own["mu"].nunique()} if "band" in keys else {}
            yield dict(zip(keys, key, strict=True)) | own[RATES].mean().to_dict() | test | first | counts

    for name, own, place in (("synthetic", recorded, "mu"), ("synthetic_bands", rows, "band")):
        keys = ["n", place, "sigma", "metric"]
        assert_same(tables[name], with_holm(list(comparisons(own, keys))), keys)

    def best_sigma(rows):
        return rows.groupby("sigma")["gain"].sum().round(9).idxmax()

    methods = []
    for (n, band, metric), own in rows.groupby(["n", "band", "metric"]):
        crossed = own["repetition"].mod(5).map({at: best_sigma(own[own["repetition"] % 5 != at]) for at in range(5)})
        for method in ("pvf_best", "pvf_cross_fitted", *RIVALS, "random"):
            chosen = own[own["sigma"] == (crossed if method == "pvf_cross_fitted" else best_sigma(own))]
            column = "pvf" if method.startswith("pvf") else method
            test = t_test(*by_separation(chosen, column))
            row = {"n": n, "band": band, "method": method, "metric": metric, "repetitions": 67}
            row |= {"traditional": chosen["traditional"].mean(), "hit_rate": chosen[column].mean()}
            if column == "pvf":
                row |= bounded("difference_first", *by_separation(chosen, "pvf_first", "traditional_first"))
                row |= over_log_loss(*by_separation(chosen, "pvf", "log_loss"))
            methods.append(row | test | {"d_h": 67 * test["difference"], "independent_units": len(chosen)})
            methods[-1]["sigma"] = best_sigma(own) if method == "pvf_best" else np.nan
    assert_same(tables["synthetic_methods"], methods, ["n", "band", "method", "metric"])

    overview = []
    for metric, own in rows.groupby("metric"):
        signs = np.sign(own.groupby(["n", "mu", "sigma"])["gain"].mean().round(9))
        overview.append({"metric": metric, "configurations": 18, "independent_units": 6})
        for name, sign in {"positive": 1, "zero": 0, "negative": -1}.items():
            overview[-1] |= share(name, (signs == sign).groupby(["n", "mu"]).mean(), 18)
    assert_same(tables["synthetic_overview"], overview, ["metric"])


def test_the_claims_on_the_synthetic_study(tmp_path, rng):
    path, _, rows = synthetic_rows(tmp_path, rng, ["ie@0.1", "ie@0.9", "f1", "accuracy"], repetitions=7)
    table = claims_table(synthetic_tables(path)["synthetic"], {}).set_index(["id", "metric"])
    sigmas = PROTOCOL["sigmas"]

    def gain(metric, n, band, sigma):
        own = rows[(rows["metric"] == metric) & (rows["n"] == n) & (rows["band"] == band) & (rows["sigma"] == sigma)]
        return 5000 * np.array(list(bounded("", *by_separation(own, "pvf")).values()))

    def best_gain(metric, n, band):
        return max((gain(metric, n, band, sigma) for sigma in sigmas), key=lambda found: round(found[0], 9))

    def minus(first, second):
        return first - second[[0, 2, 1]]

    def positive_share(metric):
        ahead = rows[rows["metric"] == metric].groupby(["n", "mu", "sigma"])["gain"].mean() > 1e-9
        return list(share("", ahead.groupby(["n", "mu"]).mean(), len(ahead)).values())

    def dip(metric, sigmas, **at):
        before, middle, after = (gain(metric, **at, sigma=sigma) for sigma in sigmas)
        return np.minimum(minus(before, middle), minus(after, middle))

    measures = {
        "dip": dip,
        "least_best_gain": lambda metric, n: np.min([best_gain(metric, n, band) for band in set(rows["band"])], axis=0),
        "gain": gain,
        "best_gain": best_gain,
        "positive_share": positive_share,
        "sigma_trend": lambda *of, **at: minus(gain(*of, **at, sigma=sigmas[-1]), gain(*of, **at, sigma=sigmas[0])),
        "capacity_trend": lambda metric, against, **at: minus(best_gain(metric, **at), best_gain(against, **at)),
    }
    checked = set()
    for claim in filter(lambda claim: "measure" in claim, PAPER["claims"]):
        for metric in set(claim["metrics"]) & set(rows["metric"]):
            expected = measures[claim["measure"]](metric, **claim.get("where", {}))
            assert table.loc[(claim["id"], metric), ["estimate", "low", "high"]].tolist() == pytest.approx(expected)
            units = table.loc[(claim["id"], metric), "independent_units"]
            assert units == (2 * 15 if claim["measure"] == "positive_share" else 5 * 7)
            checked.add(claim["measure"])
    assert checked == set(measures)


def real_rows(folder, rng, partitions, name="a", data="one", size=100, harm=0.0):
    def values(chunk, column, shape):
        has_sigma = column in ("pvf", "pvf_first", "pvf_guided")
        scores = rng.integers(0, 6, shape if has_sigma else shape[2:]) / 4 + 2 * (column == "ceiling")
        sigmas = np.reshape(chunk.axes["sigma"], (-1, 1, 1))
        return scores + (harm * (sigmas > 0.3) if column in ("pvf", "pvf_guided") else 0)

    real = {"sigmas": [0.25, 0.35, 0.5, 0.7], "flip_probabilities": [0], "partitions": partitions, "max_subsets": 3}
    real |= {"folds": 3, "subset_size": size, "noise": "rank", "guided": True, "sigma_rules": True}
    config = {"metrics": ["f1", "mcc"], "synthetic": None, "real": real | {"datasets": {name: {"builtin": "breast"}}}}
    (part,) = make_plan(Config.parse(config)).parts
    path, rows = merged(folder, replace(part, settings=part.settings | {"data": data}), values, name)
    lead = np.sign(rows["pvf_first"] - rows["traditional_first"])
    rows = rows.assign(pvf_wins=lead == 1, traditional_wins=lead == -1, ties=lead == 0, net_wins=lead)
    return path, rows.assign(unit=rows["partition" if partitions > 1 else "subset"], table=data, subset_size=size)


def units(rows, first, second=None):
    return (rows[first] - (rows[second] if second else 0)).groupby(rows["unit"]).mean()


def wins(rows):
    columns = bounded("net_wins", units(rows, "net_wins"))
    for name in SHARES:
        columns |= share(name, units(rows, name), len(rows))
    return columns


@pytest.mark.parametrize("partitions", [1, 4])
def test_the_tables_of_a_data_set(tmp_path, rng, partitions):
    path, rows = real_rows(tmp_path, rng, partitions, harm=1.0)
    tables, keys = dataset_tables(path, 0.1), ["dataset", "flip_probability", "sigma", "metric"]
    flips = [
        dict(zip(keys, key, strict=True))
        | {"splits": len(own), "traditional": own["traditional"].mean(), "pvf": own["pvf"].mean()}
        | t_test(units(own, "pvf", "traditional"))
        | wins(own)
        | {"independent_units": own["unit"].nunique()}
        for key, own in rows.groupby(keys)
    ]
    flips = with_holm(flips, family=["flip_probability"])
    assert_same(tables["real_flips"], flips, keys)
    assert_same(tables["real"], flips.query("flip_probability == 0.1").drop(columns="flip_probability"), keys[2:])

    def best_sigma(rows):
        return rows.groupby("sigma")["net_wins"].sum().idxmax()

    methods = []
    others = ("guide", "pvf_gaussian", "pvf_averaged", "pvf_bandwidth", *RIVALS, "random", "ceiling", "traditional")
    for metric, own in rows.query("flip_probability == 0.1").groupby("metric"):
        places = zip(own["partition"], own["subset"], strict=True)
        crossed = [best_sigma(own[(own["partition"] == at) & (own["subset"] != subset)]) for at, subset in places]
        sigmas = {"pvf_best": best_sigma(own), "pvf_guided": default_sigma("rank", 100, guided=True)}
        for method in ("pvf_best", "pvf_cross_fitted", "pvf_guided", *others):
            chosen = own[own["sigma"] == (crossed if method == "pvf_cross_fitted" else sigmas.get(method, 0.5))]
            column = method if method in own else "pvf"
            row = {"dataset": "a", "method": method, "metric": metric, "splits": len(chosen)}
            row |= {"score": chosen[column].mean(), "sigma": sigmas.get(method, np.nan)}
            row |= bounded("regret", units(chosen, "ceiling", column)) | t_test(units(chosen, column, "traditional"))
            row |= over_log_loss(units(chosen, column, "log_loss")) | {"independent_units": chosen["unit"].nunique()}
            methods.append(row | (wins(chosen) if column == "pvf" else {}))
    assert_same(tables["real_methods"], methods, ["method", "metric"])


def test_the_tables_across_data_sets(tmp_path, rng):
    """Large sigmas gain on two tables, and harm the third."""
    sets = {"a": ("one", 100, 0.8), "a2": ("one", 180, 0.6), "b": ("two", 100, 1.2), "c": ("three", 100, -0.7)}
    paths, frames = zip(*(real_rows(tmp_path, rng, 3, name, *own) for name, own in sets.items()), strict=True)
    tables, rows, sigmas = held_out_tables(list(paths)), pd.concat(frames), np.array([0.25, 0.35, 0.5, 0.7])
    keys = ["table", "dataset", "subset_size", "metric", "flip_probability", "sigma", "unit"]
    means = rows.groupby(keys).mean(numeric_only=True)
    regret = (means["ceiling"] - means["traditional"]).groupby(["dataset", "metric"]).transform("mean")

    def cuts(method):
        """The share of regret that a method removes at each setting, under each metric and their mean."""
        column = method.removesuffix("_shrinking").removesuffix("_default")
        cut = ((means[column] - means["traditional"]) / regret).rename("cut").reset_index()
        wanted = cut["sigma"] * (100 / cut["subset_size"]) ** (SHRINKAGE * method.endswith("shrinking"))
        if method.endswith("default"):
            guided = "guided" in method
            wanted = cut["subset_size"].map(
                lambda size: default_sigma("rank", size // (1 if guided else 3), guided=guided)
            )
        used = cut.assign(sigma=[sigmas[np.abs(sigmas - one).argmin()] for one in wanted])
        cut["cut"] = used[keys].merge(cut, on=keys)["cut"]
        mean = cut.groupby([key for key in keys if key != "metric"], as_index=False)["cut"].mean()
        return pd.concat([cut, mean.assign(metric="mean")])

    def setting(cut):
        by_unit = cut.groupby(["flip_probability", "sigma", "table", "metric", "unit"])["cut"].mean().unstack()
        harms = by_unit.mean(axis=1) + stats.t.ppf(0.975, 2) * by_unit.sem(axis=1) < 0
        harmed = harms.groupby(level=[0, 1, 2]).any().groupby(level=[0, 1]).sum()
        gains = by_unit.mean(axis=1).xs("mean", level="metric").groupby(level=[0, 1]).mean()
        return gains[harmed == harmed.min()].round(9).idxmax()

    def summary(method, chosen, by_metric):
        has_sigma = method.removesuffix("_shrinking") in ("pvf", "pvf_guided")
        row = {"method": method, "sigma": chosen[1] if has_sigma else np.nan}
        row["flip_probability"] = chosen[0] if method.startswith("pvf") else np.nan
        for metric, own in by_metric.groupby("metric"):
            yield (
                row
                | {"metric": metric, "p": t_test(own)["p"], "independent_units": len(own)}
                | bounded("regret_cut", own)
            )

    defaults, panel = [], []
    for method in tables["defaults"]["method"].unique():
        cut, held_out, each = cuts(method), [], []
        for table, own in cut.groupby("table"):
            chosen = setting(cut[cut["table"] != table])
            own = own[(own["flip_probability"] == chosen[0]) & (own["sigma"] == chosen[1])]
            by_unit = own.groupby(["metric", "unit"])["cut"].mean()
            held_out += [row | {"held_out": own["dataset"].min()} for row in summary(method, chosen, by_unit)]
            for (name, size), one in own.groupby(["dataset", "subset_size"]):
                about = {"dataset": name, "pool": "trees", "subset_size": size}
                each += [row | about for row in summary(method, chosen, one.set_index("metric")["cut"])]
        overall, each = setting(cut), pd.DataFrame(each)
        by_table = pd.DataFrame(held_out).set_index("metric")["regret_cut"]
        defaults += held_out + [row | {"held_out": "mean"} for row in summary(method, overall, by_table)]
        panel += [*with_holm(each[each["metric"] != "mean"]).to_dict("records")]
        panel += each[each["metric"] == "mean"].to_dict("records")
        for size, own in each.groupby("subset_size"):
            about = {"dataset": "mean", "pool": "trees", "subset_size": size}
            panel += [row | about for row in summary(method, overall, own.set_index("metric")["regret_cut"])]
    assert tables["defaults"]["method"].nunique() == 14
    assert_same(tables["defaults"], defaults, ["method", "held_out", "metric"])
    assert_same(tables["panel"], panel, ["method", "dataset", "subset_size", "metric"])
