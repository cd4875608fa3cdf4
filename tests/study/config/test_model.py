import json

import pytest

from pvf import InputError
from pvf._utils.config import as_written, read_yaml
from pvf.study.cluster.arguments import read_arguments
from pvf.study.cluster.profile import sweep_resources
from pvf.study.config.model import Config
from pvf.study.sweep.packing import make_jobs
from pvf.study.sweep.plan import make_plan
from studies_on_disk import ROOT, merged

BASE = ROOT / "config/config.yaml"
TABLE = {"path": "t.csv", "target": "y"}


def test_the_defaults_are_the_papers_study():
    assert Config.parse(read_yaml(BASE)) == Config()
    plan = make_plan(Config.parse({"real": {"datasets": {"breast": {"builtin": "breast"}}}}))
    cells = [len(list(part.cells())) for part in plan.parts]
    assert (cells[0] * len(plan.synthetic.axes["sigma"]), plan.synthetic.count, cells[1] * 5) == (180, 5000, 25)


@pytest.mark.parametrize("name", ["quick", "extended", "panel"])
def test_each_shipped_config_has_its_own_results(name):
    assert Config.parse(merged(read_yaml(BASE), read_yaml(ROOT / f"config/{name}.yaml"))).results == f"results-{name}"


def test_the_schema_is_in_step():
    stored = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text())
    assert stored == Config.model_json_schema(), (
        "run: python -m pvf.study.config.model > workflow/schemas/config.schema.json"
    )


def test_every_key_is_explained():
    schema, manual = Config.model_json_schema(), (ROOT / "config/README.md").read_text()
    keys = {key for model in (schema, *schema["$defs"].values()) for key in model["properties"]}
    assert {key for key in keys if f"`{key}`" not in manual} == set()


def test_numbers_that_yaml_reads_as_text(tmp_path):
    (tmp_path / "c.yaml").write_text("""
synthetic: {repetitions: 5e3, sigmas: [1e-6, 0.000001]}
real:
  pool: {estimator: a.B, params: {tol: 1e-3, code: "1e-3"}, grid: {C: [1e1, 2]}}
  datasets: {breast: {path: t.csv, target: 1e3, positive: [1e3]}}
""")
    config = Config.parse(read_yaml(tmp_path / "c.yaml"))
    (family,), table = config.real_settings("breast").pool, config.datasets["breast"]
    assert (config.synthetic.repetitions, config.synthetic.sigmas) == (5000, [1e-6])
    assert (family.params, family.grid) == ({"tol": 0.001, "code": "1e-3"}, {"C": [2, 10]})
    assert (table.target, table.positive) == ("1e3", ["1e3"])


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"sed": 1}, "Did you mean 'seed'"),
        ({"seed": True}, "seed: must be a number"),
        ({"metrics": ["lift@0.1"], "real": None}, "synthetic study cannot use lift@0.1"),
        ({"metrics": ["f11"]}, "Did you mean 'f1'"),
        ({"results": "a{b}"}, "braces"),
        ({"pvf": {"replicas": 10**6}}, "pvf.replicas: .* 1000"),
        ({"pvf": {"aggregate": "min"}, "synthetic": {"engine": "exact"}}, "no minimum"),
        ({"synthetic": {"repetitions": 10**9}}, "synthetic.repetitions: .* 1000000"),
        ({"synthetic": {"repetitions": 10**6}}, "limit is 1,000,000,000"),
        ({"synthetic": {"separations": list(range(10**5))}}, "at most 200"),
        ({"synthetic": {"sigmas": []}}, "at least 1"),
        ({"synthetic": {"sigmas": [float("nan")]}}, "finite"),
        ({"synthetic": {"sizes": [10], "positive_share": 0.1}}, "size 10 is too small"),
        ({"synthetic": {"perturb": [6]}}, "from 1 to 5"),
        ({"synthetic": None, "real": None}, "nothing to run"),
        ({"real": {"pool": "tree"}}, "Did you mean 'trees'"),
        ({"real": {"pool": {"estimator": "a.B", "draws": 10**6}}}, "10,000 candidates"),
        ({"real": {"datasets": {"a": {"path": "t.csv"}}}}, "path and target"),
        ({"real": {"datasets": {"a": {"builtin": "breast", "drop": ["x"]}}}}, "drop applies only"),
        ({"real": {"datasets": {"a": TABLE | {"missing": "impute"}}}}, "missing: impute applies only"),
        ({"real": {"datasets": {"a": TABLE, "A": TABLE}}}, "letter case"),
        *(
            ({"real": {"datasets": {name: TABLE}}}, "file names")
            for name in ("../up", "/etc", "a;b", "$(x)", "-a", "=1", "a\n", "")
        ),
    ],
    ids=lambda value: str(value)[:50],
)
def test_refused(config, message):
    with pytest.raises(InputError, match=message):
        Config.parse(config)


def test_repeated_keys(tmp_path):
    (tmp_path / "c.yaml").write_text("pvf:\n  sets: 5\n  sets: 6\n")
    with pytest.raises(InputError, match="'sets' is repeated on line 3"):
        read_yaml(tmp_path / "c.yaml")


def test_null_from_the_command_line():
    merged_by_snakemake = {"synthetic": "null", "real": {"datasets": {"a": TABLE | {"positive": "null"}, "b": "null"}}}
    config = Config.parse(as_written(merged_by_snakemake, [], ["synthetic=null", "real={datasets: {b: null}}"]))
    assert (config.synthetic, {name: table.positive for name, table in config.datasets.items()}) == (
        None,
        {"a": "null"},
    )


def test_too_many_chunks():
    grid = {"separations": [step / 10 for step in range(200)], "sigmas": [0.1], "repetitions": 10**6}
    with pytest.raises(InputError, match="limit is 100,000"):
        make_plan(Config.parse({"synthetic": grid, "metrics": ["f1"], "real": None}))


@pytest.mark.parametrize(("jobs", "workers"), [(8, 11), (24, 1)])
def test_jobs_are_even_and_keep_their_workers_busy(tmp_path, jobs, workers):
    part = make_plan(Config.parse({"real": None})).synthetic
    chunks = part.missing(tmp_path)
    made = make_jobs(tmp_path, [(part, chunks)], jobs, workers)
    assert len(made) == jobs
    assert sorted(chunk.path for job in made for chunk in job.chunks) == sorted(chunk.path for chunk in chunks)
    assert {len(job.chunks) for job in made} == {150 // jobs, 150 // jobs + 1}


def test_eight_jobs_fit_a_node_of_94_cores():
    profile = ROOT / "profiles/slurm"
    resources = sweep_resources(read_arguments([f"--profile={profile}"], profile, "A test").values)
    assert (resources.jobs, resources.threads, resources.mem_mb, resources.runtime) == (8, 11, 30000, 60)


def test_null_switches_a_label_off():
    labels = {"breast": "Wisconsin", "gone": None}
    assert Config.parse({"figures": {"labels": labels}}).figures.labels == {"breast": "Wisconsin"}
