"""Hash settings and source code, so that a change invalidates only the stored results that depend on it.

Code is hashed by its syntax tree, so comments, docstrings, formatting and the wording of messages do not count.
equivalent_code.json lists the hashes of versions that are known to give the same values, and so can share their shards.
"""

import ast
import hashlib
import json
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import pvf
from pvf.study.sweep.kinds import KINDS

_PACKAGE = Path(__file__).parents[2]
EQUIVALENT_CODE = Path(__file__).with_name("equivalent_code.json")

# These modules deal only with messages, files, hashes, frozen columns and debugging, and change no shard's values.
_WITHOUT_VALUES = (
    "pvf._moved",
    "pvf.exceptions",
    "pvf._utils.files",
    "pvf._utils.progress",
    "pvf._utils.retries",
    "pvf.study.split",
    "pvf.study.sweep.fingerprint",
    "pvf.study.sweep.kinds",
    "pvf.study.sweep.table_facts",
)
# Those are left out of a shard's code hash, and so is the reading of tables, whose outcome the data's hash covers.
# Generated data has no such hash, so there the reading counts, through `library_code`.
_EXCLUDED_FROM_SHARDS = (*_WITHOUT_VALUES, "pvf.study.datasets", "pvf.tables")
_NEVER_EXCLUDED = "pvf.tables.dataset"  # it is in `pvf.tables`, but the protocols use it after a table has been read
# What a user's function can reach in pvf, with today's module of each: the public names, and the reading of the tables
# that a generator draws. Hashes are kept under these names, so a module can move without orphaning any shard.
LIBRARY = {f"pvf.{name}": f"pvf.{module}" for module, names in pvf._NAMES_BY_MODULE.items() for name in names}
LIBRARY["generator"] = "pvf.study.protocols.real.generators"
_IGNORED_AST_FIELDS = ("ctx", "kind", "type_comment", "type_ignores", "returns")
# The other fields of Python 3.11's syntax trees. This list is frozen: see `_changes_the_code` for later fields.
_FIELDS_OF_3_11 = frozenset(
    "annotation arg args argtypes asname attr bases body cases cause cls comparators context_expr conversion "  # noqa: SIM905
    "decorator_list defaults elt elts exc finalbody format_spec func generators guard handlers id ifs is_async items "
    "iter key keys keywords kw_defaults kwarg kwd_attrs kwd_patterns kwonlyargs left level lower module msg name names "
    "op operand ops optional_vars orelse pattern patterns posonlyargs rest right simple slice step subject target "
    "targets test type upper value values vararg".split()
)


def digest(value: Any) -> str:
    """A hash of 16 hexadecimal digits for any value that JSON can hold. The order of a dict's keys does not count."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _is_inert(node: Any) -> bool:
    """Whether a node cannot affect results: a docstring, `pass`, the version number, or a block for type checkers."""
    match node:
        case ast.Expr(value=ast.Constant()) | ast.Pass() | ast.Assign(targets=[ast.Name(id="__version__")]):
            return True
        case ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=[]):
            return True
    return False


def _changes_the_code(node: ast.AST, field: str) -> bool:
    """Whether a node's code reads differently without one of its fields.

    A new version of Python may add a field to old syntax, as 3.15 adds `is_lazy=0` to every import. Such a field is
    hashed only if it changes the code, so code that 3.11 can parse has one hash on every version.
    """
    code, value = ast.unparse(node), getattr(node, field)
    try:
        setattr(node, field, None)
        return ast.unparse(node) != code
    except (AttributeError, KeyError, TypeError, ValueError):  # the node cannot be written without the field
        return True
    finally:
        setattr(node, field, value)


def _normalised(node: Any, *, messages: bool) -> Any:
    """A syntax tree as plain data, without inert statements. The text of errors and warnings counts if `messages`."""
    if isinstance(node, list):
        return [_normalised(item, messages=messages) for item in node if not _is_inert(item)]
    if isinstance(node, ast.Name):  # a shortcut for the commonest node
        return {"Name": {"id": node.id}}
    match node:
        case ast.Raise(exc=ast.Call(func=call, args=[_, *rest])) | ast.Call(ast.Name("warn") as call, [_, *rest]):
            if not messages:
                return {"message": _normalised([call, *rest], messages=messages)}
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.arg):
        return node.arg
    if isinstance(node, ast.JoinedStr):
        pieces: list[Any] = [""]  # versions of Python split an f-string's text differently, so it is joined here
        for value in node.values:
            if isinstance(value, ast.Constant):
                pieces[-1] += value.value
            else:
                pieces += [_normalised(value, messages=messages), ""]
        return {"JoinedStr": pieces}
    if isinstance(node, ast.AST):
        fields = {}
        for name in node._fields:
            if name in _IGNORED_AST_FIELDS or (child := getattr(node, name, None)) in (None, []):
                continue
            if name in _FIELDS_OF_3_11 or _changes_the_code(node, name):
                plain = child if isinstance(child, str) else _normalised(child, messages=messages)
                if plain != []:
                    fields[name] = plain
        return {type(node).__name__: fields}
    return node


def tree_hash(tree: ast.Module) -> str:
    """A hash of a module's code that ignores comments, docstrings, layout, functions' annotations and messages."""
    return digest(_normalised(tree, messages=False))


def users_tree_hash(tree: ast.Module) -> str:
    """The same for a user's module. Their code may read its messages and version, and a decorator the annotations."""
    decorated = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.decorator_list]
    also = [node.annotation for function in decorated for node in ast.walk(function.args) if isinstance(node, ast.arg)]
    also += [node.value for node in tree.body if isinstance(node, ast.Assign) and _is_inert(node)]
    return digest(_normalised([tree, *filter(None, also)], messages=True))


def _file(module: str) -> Path:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return path / "__init__.py" if (path / "__init__.py").is_file() else path.with_suffix(".py")


def imported_names(node: ast.AST, package: str) -> Iterator[str]:
    """Every absolute name that is imported anywhere under a node and may be a module.

    `from a import b` gives both `a` and `a.b`. Relative imports are resolved against `package`.
    """
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = resolve_name("." * node.level + (node.module or ""), package)
        yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
    elif not (isinstance(node, ast.expr) or _is_inert(node)):
        for child in ast.iter_child_nodes(node):
            yield from imported_names(child, package)


@cache
def _hash_and_imports(module: str) -> tuple[str, set[str]]:
    """A module's hash, and the modules of pvf that it imports directly, including its parent package."""
    file, parent = _file(module), module.rpartition(".")[0]
    tree = ast.parse(file.read_bytes(), file)
    names = {parent, *imported_names(tree, module if file.name == "__init__.py" else parent)}
    return tree_hash(tree), {name for name in names if name.split(".")[0] == "pvf" and _file(name).is_file()}


def dependencies(*modules: str, without: tuple[str, ...] = ()) -> set[str]:
    """The modules, and every module of this package that they import, directly or not.

    A module or a package in `without` is not followed.
    """

    def wanted(name: str) -> bool:
        return name == _NEVER_EXCLUDED or not any(name == other or name.startswith(f"{other}.") for other in without)

    found: set[str] = set()
    waiting = set(modules)
    while waiting:
        found |= waiting
        waiting = {name for module in waiting for name in _hash_and_imports(module)[1] if wanted(name)} - found
    return found


def code_hash(*modules: str, resources: tuple[str, ...] = (), without: tuple[str, ...] = ()) -> str:
    """A hash of the modules, of all that they import from pvf, and of the package's files that match `resources`."""
    code = {name: _hash_and_imports(name)[0] for name in dependencies(*modules, without=without)}
    files = sorted(path for glob in resources for path in _PACKAGE.glob(glob))
    return digest([code, [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]])


@cache
def shard_code(kind: str) -> str:
    """The hash of pvf's code that decides the values of one kind of shard."""
    return code_hash(KINDS[kind].module, "pvf.study.sweep.shards", without=_EXCLUDED_FROM_SHARDS)


def library_code(names: Iterable[str]) -> dict[str, str]:
    """A hash for each part of `LIBRARY`, or other module of pvf, among the dotted names that a user's code imports.

    Equivalent versions share the first entry of their list.
    """
    modules: dict[str, str] = {}
    for name in set(names) - {"pvf"}:
        public = f"pvf.{name.rpartition('.')[2]}"
        parts = {part: module for part, module in LIBRARY.items() if part in (name, public) or module == name}
        modules |= parts or {name: name}
    hashes = {}
    for part, module in modules.items():
        if module not in _WITHOUT_VALUES and _file(module).is_file():
            hashes[part] = equivalent_code(part, {"code": module_code(module)})[0]
    return hashes


@cache
def module_code(module: str) -> str:
    return code_hash(module, without=_WITHOUT_VALUES)


@cache
def _listed() -> dict[str, list[str]]:
    return json.loads(EQUIVALENT_CODE.read_text(encoding="utf-8"))


def equivalent_code(kind: str, settings: dict[str, Any]) -> list[str]:
    """The code hashes that are known to give the same values as that in `settings`, oldest first.

    Guided shards have a list of their own, so that a change to the guide leaves the others valid. A hash that is not
    listed, as after a local edit, is equivalent only to itself.
    """
    known = _listed().get("guided" if settings.get("guided") else kind, [])
    return known if settings["code"] in known else [settings["code"]]
