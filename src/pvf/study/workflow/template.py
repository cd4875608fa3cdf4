"""Making a study folder for `pvf init`, and finding the package's Snakefile and the base config."""

import json
import shutil
from importlib.metadata import distribution
from pathlib import Path

from pvf import __version__
from pvf.exceptions import InputError, listing

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the workflow inside the package. In a checkout, it is at the top of the repository.
_SOURCE = _PACKAGE / "_study" if (_PACKAGE / "_study" / "Snakefile").exists() else _PACKAGE.parent.parent

SNAKEFILE = str(_SOURCE / "Snakefile")  # the Snakefile of every study folder imports this name, so it must stay
_STUB = """\
# The rules come from the installed pvf package, so they are upgraded with it. The settings are in config/.
import sys

try:
    from pvf.study.workflow.template import SNAKEFILE
except ImportError:
    sys.exit(
        f"Error: this Snakemake runs in {sys.executable}, which has no pvf. Unload any module that brings its own "
        "Snakemake, and activate the environment that has pvf."
    )


include: SNAKEFILE


rule study:
    default_target: True
    input:
        rules.all.input,
"""


def base_config(snakefile: Path | None, *, working_folder: bool = True) -> Path:
    """The config file that flags override: the working folder's, else the one by the Snakefile, else the package's."""
    folders = [*([Path()] if working_folder else []), *([snakefile.parent] if snakefile else []), _SOURCE]
    return next(path for folder in folders if (path := folder / "config/config.yaml").exists())


def make_study(folder: Path) -> None:
    """Write a Snakefile, the configs, the profiles and an example to `folder`. It is an error if any exists there.

    The files for a conda environment are added, unless the folder has its own.
    """
    sources = [
        path for name in ("config", "profiles") for path in sorted((_SOURCE / name).rglob("*")) if path.is_file()
    ]
    sources.append(_SOURCE / "my_study.py")
    names = [path.relative_to(_SOURCE) for path in sources]
    if taken := [str(name) for name in (Path("Snakefile"), *names) if (folder / name).exists()]:
        raise InputError(f"{folder} already has {listing(taken, 3)}. Choose another folder.")
    for source, name in zip(sources, names, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, folder / name)
    (folder / "Snakefile").write_text(_STUB)
    if not any((folder / name).exists() for name in ("environment.yml", "constraints.txt")):
        shutil.copyfile(_SOURCE / "constraints.txt", folder / "constraints.txt")
        environment = (_SOURCE / "environment.yml").read_text(encoding="utf-8")
        (folder / "environment.yml").write_text(environment.replace("--editable .", json.dumps(_requirement())))


def _requirement() -> str:
    """What tells pip to install this pvf again, from the place that it was installed from (PEP 610)."""
    origin = json.loads(distribution("pvf").read_text("direct_url.json") or "{}")
    if not origin:
        return f"pvf=={__version__}"
    if repository := origin.get("vcs_info"):
        return f"pvf @ {repository['vcs']}+{origin['url']}@{repository['commit_id']}"
    return f"pvf @ {origin['url']}"
