"""Find and hash the user's own functions and classes that a config names, so that editing one reruns its chunks.

Code counts as the user's own unless it belongs to pvf, to Python's standard library, or to an installed library.
Its source files are parsed here, and never imported. What they load in other ways is observed: see `opened_files`.
"""

import ast
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

import pvf
from pvf.exceptions import InputError
from pvf.study.sweep.fingerprint import digest, imported_names, library_code, users_tree_hash

LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
# Code that uses one of these names can reach a function without mentioning it, so its whole module is hashed.
_DYNAMIC_LOOKUPS = {
    *("eval", "exec", "globals", "locals", "vars", "modules", "import_module", "__import__", "resolve_name"),
    *("getmodule", "getmembers", "__dict__", "__globals__", "f_globals"),
}
# Where modules are looked for. It is not `sys.path`, which a user's module may change when it is imported: a hash must
# be the same before that, as in a job, and after it, as in planning.
_search_path = list(sys.path)


@contextmanager
def searching(folders: Iterable[str]) -> Iterator[None]:
    """A context in which imports look in these folders first. What a user's module adds to `sys.path` stays there."""
    added = list(folders)
    sys.path[:0] = _search_path[:0] = added
    invalidate_caches()
    try:
        yield
    finally:
        del _search_path[: len(added)]
        for folder in added:
            with suppress(ValueError):
                sys.path.remove(folder)


def own_code(import_paths: Iterable[str], mentioned: str = "") -> tuple[dict[str, str], set[Path]]:
    """Hashes of the user's code, or pvf's, that these import paths name, and the user's source files that they are of.

    `mentioned` is the text of the functions' parameters, which may name other things in their modules.
    """
    hashes, files = dict[str, str](), set[Path]()
    for path in import_paths:
        name = path.replace(":", ".")
        if name.startswith("pvf."):
            hashes |= library_code([name, name.rpartition(".")[0]])
        elif trees := reachable_code(path, mentioned):
            hashes[path] = digest(list(map(module_hash, trees.values())))
            files.update(trees)
    return hashes, files


def module_hash(tree: ast.Module) -> str:
    """A hash of one of the user's modules, and of the code of pvf's that it uses."""
    return digest([users_tree_hash(tree), _library_used_by(tree)])


def reachable_code(path: str, mentioned: str) -> dict[Path, ast.Module]:
    """The user's code that the object at an import path can run, by file.

    That is the part of its module which it can use. It is also, in full, the packages around that module and all the
    user's modules that any of these import.
    """
    components = path.replace(":", ".").split(".")
    if not (waiting := _own_modules(components)):
        return {}
    home, file = waiting.popitem()
    name = components[min(home.count(".") + 1, len(components) - 1)]
    trees = {file: _without_unused(parse(file), {name, *re.findall(r"\w+", mentioned)})}
    waiting |= _imports(trees[file], home, file)
    done = set()
    while waiting:
        module, file = waiting.popitem()
        if module not in done:
            done.add(module)
            trees[file] = parse(file)
            waiting |= _imports(trees[file], module, file)
    return trees


def is_library(name: str) -> bool:
    """Whether a top-level module is installed or compiled, and so is neither Python's own nor the user's source."""
    if name in sys.stdlib_module_names or not name.isidentifier() or not (spec := _top_level_spec(name)):
        return False
    place = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
    return place.suffix == ".so" or not LIBRARY_FOLDERS.isdisjoint(place.parts)


def _own_modules(components: list[str]) -> dict[str, Path]:
    """The user's source files that importing a dotted name runs, by module, from the outermost package inwards."""
    if not components[0].isidentifier() or components[0] in ("pvf", "__main__", *sys.stdlib_module_names):
        return {}
    files, spec = {}, _top_level_spec(components[0])
    for depth in range(1, len(components) + 1):
        if spec is None:
            break
        if spec.origin and LIBRARY_FOLDERS.intersection(Path(spec.origin).parts):
            return {}
        if spec.origin and spec.origin.endswith(".py"):
            files[".".join(components[:depth])] = Path(spec.origin).absolute()
        folders = list(spec.submodule_search_locations or ())
        spec = PathFinder.find_spec(components[depth], folders) if folders and depth < len(components) else None
    return files


def _top_level_spec(name: str) -> ModuleSpec | None:
    """Like `importlib.util.find_spec`, but regardless of what has been imported. Editable installs add finders."""
    specs = (finder.find_spec(name, _search_path if finder is PathFinder else None) for finder in sys.meta_path)
    return next(filter(None, specs), None)


def parse(file: Path) -> ast.Module:
    return _tree_of(file.read_bytes(), file)


@lru_cache(maxsize=1000)  # every part of a study asks for the same few modules
def _tree_of(code: bytes, file: Path) -> ast.Module:
    try:
        return ast.parse(code, file)
    except SyntaxError as error:
        raise InputError(f"{file} is not valid Python, on line {error.lineno}: {error.msg}.") from None


def _imports(tree: ast.Module, module: str, file: Path) -> dict[str, Path]:
    """The source files of the user's own modules that a module imports."""
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    try:
        names = list(imported_names(tree, package))
    except ImportError as error:
        raise InputError(f"{file} cannot be imported: {error}.") from None
    return {found: path for name in names for found, path in _own_modules(name.split(".")).items()}


def _library_used_by(tree: ast.Module) -> dict[str, str]:
    """`library_code` for the modules of pvf that a module imports and, if there are any, the names that it uses."""
    absolute = [node for node in ast.walk(tree) if isinstance(node, ast.Import) or getattr(node, "level", 1) == 0]
    imported = [name for node in absolute for name in imported_names(node, "") if name.split(".")[0] == "pvf"]
    exported = (_names_in(tree.body) | _words_in(tree.body)).intersection(pvf.__all__) if imported else ()
    return library_code([*imported, *(f"pvf.{name}" for name in exported)])


def _without_unused(module: ast.Module, mentioned: set[str]) -> ast.Module:
    """A module without the plain functions, literal constants and imports of libraries that nothing kept mentions.

    This lets the user add or edit a method in the same file as a generator without invalidating the generator's
    results. Any other statement may act when the module is imported, as a class that registers itself does.
    """
    statements = [statement for statement in _with_imports_split(module.body) if not is_main_guard(statement)]
    optional = {statement: name for statement in statements if (name := _only_binds(statement))}
    kept = list[ast.stmt]()
    while True:  # add the definitions that the kept statements mention, until there are no more
        needed = [
            statement for statement in statements if statement not in optional or optional[statement] in mentioned
        ]
        if needed == kept:
            return module if _names_in(kept) & _DYNAMIC_LOOKUPS else ast.Module(kept, [])
        kept = needed
        mentioned = mentioned | _names_in(kept) | _words_in(kept)


def _only_binds(statement: ast.stmt) -> str | None:
    """The name that a statement binds, if it does nothing else. Python itself uses names such as `__getattr__`."""
    name = None
    match statement:
        case ast.FunctionDef(decorator_list=[]) if not any(isinstance(n, ast.Call) for n in ast.walk(statement.args)):
            name = statement.name
        case ast.Assign(targets=[ast.Name(id=target)], value=value) | ast.AnnAssign(ast.Name(id=target), value=value):
            with suppress(ValueError, TypeError):
                ast.literal_eval(value)  # type: ignore[arg-type]
                name = target
        case ast.Import(names=[alias]) if not _own_modules(alias.name.split(".")):
            name = alias.asname or alias.name.partition(".")[0]
        case ast.ImportFrom(module=source, names=[alias], level=0) if not _own_modules(str(source).split(".")):
            name = None if alias.name == "*" else alias.asname or alias.name
    return None if name is None or name.startswith("__") else name


def is_main_guard(statement: ast.stmt) -> bool:
    is_plain_if = isinstance(statement, ast.If) and not statement.orelse
    return is_plain_if and ast.unparse(statement).startswith("if __name__ == '__main__':")


def _with_imports_split(statements: list[ast.stmt]) -> Iterator[ast.stmt]:
    for statement in statements:
        if isinstance(statement, ast.Import):
            yield from (ast.Import([alias]) for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield from (ast.ImportFrom(statement.module, [alias], statement.level) for alias in statement.names)
        else:
            yield statement


def _names_in(statements: list[ast.stmt]) -> set[str]:
    nodes = [node for statement in statements for node in ast.walk(statement)]
    variables = {node.id for node in nodes if isinstance(node, ast.Name)}
    return variables | {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def _words_in(statements: list[ast.stmt]) -> set[str]:
    """The words in strings other than docstrings, such as `limit` in `table.query("age > @limit")`."""
    nodes = [node for statement in statements for node in ast.walk(statement)]
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
    return {word for text in constants if isinstance(text, str) for word in re.findall(r"\w+", text)}
