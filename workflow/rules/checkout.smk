# Stop if this Snakemake cannot run pvf, or if the pvf that Python imports differs from this checkout's src/, since the
# jobs would then ignore edits there. The checks are here because the package may be absent, or a version without them.
import shlex
import sys
from pathlib import Path

try:
    import pvf
except ImportError:
    sys.exit(
        f"Error: this Snakemake runs in {sys.executable}, which has no pvf. Unload any module that brings its own "
        "Snakemake, and activate the environment that has pvf, or use scripts/run."
    )


def files_of(package):
    files = (path for path in package.rglob("*") if path.suffix in (".py", ".html", ".js", ".yaml", ".json"))
    names = (path.relative_to(package) for path in files if not path.name.startswith("."))
    return {name: (package / name).read_bytes() for name in names if name.parts[0] != "_study"}


def check_that_the_checkout_runs(checkout):
    source, imported = checkout / "src/pvf", Path(pvf.__file__).parent
    if source.is_dir() and not source.samefile(imported) and files_of(source) != files_of(imported):
        sys.exit(
            f"Error: the code in {source} differs from the pvf that would run, which is in {imported}. "
            f"To run this checkout, install it with: {shlex.join([sys.executable, '-m', 'pip', 'install', '-e', str(checkout)])}"
        )


check_that_the_checkout_runs(Path(workflow.basedir).absolute())

from pvf.exceptions import imports_explained, reported

with reported(), imports_explained():
    import pvf.study.workflow.study
