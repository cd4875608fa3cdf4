"""Making a study folder for `pvf init`, and finding the package's Snakefile and the base config."""

import json
import re
import shlex
import textwrap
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
_COPIED = ("config/README.md", "config/*.yaml", "profiles/*/*.yaml", "my_study.py")
_NEED_A_SCRIPT = ("panel.yaml", "panel-check.yaml")  # their tables come from scripts/export-panel, in a checkout
_THEIR_ROWS = tuple(f"| `{name}`" for name in _NEED_A_SCRIPT)  # in the table of config/README.md
_LOCAL_PATH = """\
environment.yml installs pvf from a local path. For a co-author to get the same version, run this in the study:
    pip wheel --no-deps {requirement}
Then put ./pvf-{version}-py3-none-any.whl in place of that requirement, and hand over the folder with the wheel in it.
"""


def base_config(snakefile: Path | None, *, working_folder: bool = True) -> Path:
    """The config file that flags override: the working folder's, else the one by the Snakefile, else the package's."""
    folders = [*([Path()] if working_folder else []), *([snakefile.parent] if snakefile else []), _SOURCE]
    return next(path for folder in folders if (path := folder / "config/config.yaml").exists())


def make_study(folder: Path) -> str:
    """Write a Snakefile, the configs, the profiles and an example to `folder`. It is an error if any exists there.

    The files for a conda environment are added, unless the folder has its own. Returns a notice about them, or "".
    """
    sources = [path for pattern in _COPIED for path in sorted(_SOURCE.glob(pattern)) if path.name not in _NEED_A_SCRIPT]
    texts = {path.relative_to(_SOURCE): _standing_alone(path.read_text(encoding="utf-8")) for path in sources}
    texts[Path("Snakefile")] = _STUB
    if taken := [str(name) for name in texts if (folder / name).exists()]:
        raise InputError(f"{folder} already has {listing(taken, 3)}. Choose another folder.")
    notice = ""
    if not any((folder / name).exists() for name in ("environment.yml", "constraints.txt")):
        environment, requirement = (_SOURCE / "environment.yml").read_text(encoding="utf-8"), _requirement()
        if re.match(r"(pvf @ |\w+\+)file:", requirement):
            notice = _LOCAL_PATH.format(requirement=shlex.quote(requirement), version=__version__)
        environment = textwrap.indent(notice, "# ") + environment.replace("--editable .", json.dumps(requirement))
        texts[Path("environment.yml")] = environment
        texts[Path("constraints.txt")] = (_SOURCE / "constraints.txt").read_text(encoding="utf-8")
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return notice


def _standing_alone(text: str) -> str:
    """A file's text for a study folder. A link that would leave it becomes words, such as "(pvf's docs/method.md)"."""
    lines = [line for line in text.splitlines(keepends=True) if not line.startswith(_THEIR_ROWS)]
    unlinked = re.sub(r"\[([^][]+)\]\(\.\./([^)]+)\)", r"\1 (\2)", "".join(lines))
    return re.sub(r"`?\b(docs|workflow|src|scripts)/\w", r"pvf's \g<0>", unlinked)


def _requirement() -> str:
    """What tells pip to install this pvf again, from the place that it was installed from (PEP 610)."""
    origin = json.loads(distribution("pvf").read_text("direct_url.json") or "{}")
    if not origin:
        return f"pvf=={__version__}"
    if repository := origin.get("vcs_info"):
        url = f"{repository['vcs']}+{origin['url']}@{repository['commit_id']}"
        return url if origin["url"].startswith("file:") else f"pvf @ {url}"  # an older pip refuses a name before it
    return f"pvf @ {origin['url']}"
