"""Find where a user's code can read what `opened_files` cannot observe. Its config entry must then have `inputs`.

The code is parsed, so a run stops before any job, and also for a line that only some splits reach.
"""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

from pvf.study.sweep.own_code import is_library, is_main_guard

# These libraries read files through Python, except by the names in `_HIDDEN`. Any other may read anything.
_KNOWN_LIBRARIES = re.compile(
    r"(catboost|imblearn|joblib|lifelines|lightgbm|matplotlib|numba|numpy|pandas|pvf|pyarrow\.parquet\.read_table|"
    r"scipy|seaborn|sklearn|sksurv|statsmodels|threadpoolctl|tqdm|typing_extensions|xgboost|yaml)\b"
)
# Patterns for the start of a full dotted name, which ends in "(" where it is called.
_HIDDEN = {
    "reads an environment variable, whose value belongs under params": r".*\.(environb?|getenvb?|expandvars)\b",
    "tests a file without opening it": r"os\.(l?stat|access|readlink|path\.get)|shutil\.which|pathlib\..*\.exists|"
    r".*\.(l?exists\(|l?stat\(|is_?(file|dir|link|symlink)\b)",
    "runs another program": r"subprocess\b|os\.(system|popen|spawn|posix_spawn|exec)|asyncio\.create_subprocess",
    "reads from the network": r"(socket\.(socket|create)|urllib\.request|http\.|ftplib)|(https?|ftp|s3|gs)://",
    "reads through a compiled library": r"(sqlite3|dbm|shelve|ctypes)\b|pandas\.(HDFStore|read_(sql|iceberg))|"
    r"scipy\.io\.mmread|(lightgbm|xgboost|catboost)\.(Booster|Dataset|DMatrix|Pool)\(|.*\.load_model\(",
}
_WORKERS = re.compile(r"joblib\.Parallel|multiprocessing\.|.*ProcessPoolExecutor|n_jobs=")
_READERS = re.compile(r"(.*\.|\?)(open|read\w*|load\w*|\w*from(file|txt)|memmap|[ir]?glob|(list|scan|iter)dir|walk)\(")


def hidden_read(trees: dict[Path, ast.Module], code: str, key: str) -> str | None:
    """An error message if these modules read what is not observed. It names them as `code`, and asks for `key`."""
    imports = _imported(trees)
    uses = sorted((file, *use) for file, tree in trees.items() for use in _uses(tree, imports))
    reads_files = any(_READERS.match(name) for _, _, name in uses)
    for file, line, name in uses:
        reasons = [reason for reason, pattern in _HIDDEN.items() if re.match(pattern, name)]
        if not _KNOWN_LIBRARIES.match(name) and is_library(re.split(r"[.(]", name)[0]):
            reasons.append("belongs to a library that may read files without telling Python")
        if reads_files and _WORKERS.match(name):
            reasons.append("starts processes, which may be the ones that read its files")
        if reasons:
            return (
                f"pvf cannot observe all that {code} reads, so an edit could leave stale results: on line {line} of "
                f"{file}, {name.strip('?.(=')} {reasons[0]}. List the files and folders that it depends on under "
                f"{key}, or write `inputs: []` there if it has none."
            )
    return None


def _imported(trees: dict[Path, ast.Module]) -> dict[str, set[str]]:
    """The full names that each name is bound to by an import, in any of the modules."""
    imports: dict[str, set[str]] = {}
    for node in (node for tree in trees.values() for node in ast.walk(tree)):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            name = alias.name if alias.asname else alias.name.partition(".")[0]
            source = f"{'.' * node.level}{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imports.setdefault(alias.asname or name, set()).add(source + name)
    return imports


def _uses(tree: ast.Module, imports: dict[str, set[str]]) -> Iterator[tuple[int, str]]:
    """Each line's dotted names in full, its keyword arguments and its addresses. An unknown object is written "?"."""
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    skipped: set[ast.AST] = set()  # the first parts of longer names, docstrings, and what is only assigned to
    for node in ast.walk(ast.Module([statement for statement in tree.body if not is_main_guard(statement)], [])):
        match node:
            case ast.Subscript(value=target, ctx=ast.Store()) | ast.Expr(value=ast.Constant() as target):
                skipped.add(target)
            case ast.Expr(value=ast.Call(func=ast.Attribute(attr="setdefault" | "update" | "pop") as target)):
                skipped.add(target)
            case ast.Call(ast.Name("__import__" | "import_module") | ast.Attribute(attr="import_module"), [module, *_]):
                yield node.lineno, ast.unparse(module).strip("'") if isinstance(module, ast.Constant) else "?"
            case ast.keyword(arg=str(name)) if ast.unparse(node.value) not in ("1", "None"):
                yield node.lineno, f"{name}="
            case ast.Constant(value=str(text)) if node not in skipped and "://" in text[:8]:
                yield node.lineno, text
            case ast.Attribute(value=ast.Attribute() | ast.Name()):
                skipped.add(node.value)
        if isinstance(node, ast.Attribute | ast.Name) and node not in skipped:
            yield from ((node.lineno, name + "(" * (node in called)) for name in _full_names(node, imports))


def _full_names(node: ast.expr, imports: dict[str, set[str]]) -> set[str]:
    if isinstance(node, ast.Attribute):  # it may be an import of another module, as in `helpers.sqlite3`
        return {f"{name}.{node.attr}" for name in _full_names(node.value, imports)} | imports.get(node.attr, set())
    if isinstance(node, ast.Name):
        return imports.get(node.id) or {f"?{node.id}", *(star[:-1] + node.id for star in imports.get("*", ()))}
    return {"?"}
