"""Live beside a user's own `baselines`, which research repositories often have.

Ours is a namespace package, so that it never hides theirs. Where theirs exists, `import certify`
borrows the contested names, loads all our modules at once and gives the names back. Nothing of ours
looks at them later, so the user's imports are safe in any thread. Without a clash, nothing here has
any effect, and our slow modules load on first use.
"""

import contextlib
import functools
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

_NAME = "baselines"
_CERTIFY = Path(__file__).resolve().parents[1]
_ROOT = _CERTIFY.with_name(_NAME)


def _modules(package: Path) -> list[str]:
    """The names of everything within one of our two packages."""
    paths = (file.relative_to(package.parent).with_suffix("") for file in package.rglob("*.py"))
    names = (".".join(path.parts).removesuffix(".__init__") for path in paths)
    return sorted(name for name in names if name not in ("certify", "certify.__main__"))


def _is_ours(module: ModuleType | None) -> bool:
    file = getattr(module, "__file__", None)
    return file is not None and _ROOT in Path(file).resolve().parents


def _contested() -> list[str]:
    """The names of ours that another `baselines` has a claim to."""
    held = sys.modules.pop(_NAME, None)
    spec = held.__spec__ if getattr(held, "__file__", None) and held else None
    spec = spec or importlib.util.find_spec(_NAME)
    places = (spec and spec.submodule_search_locations) or ()
    # A clone and an installed copy of this project can both be on the path. That is no clash.
    folders = [
        folder
        for folder in map(Path, places)
        if not (folder.parent / "certify" / "bounds").is_dir()
    ]
    # A namespace package that was imported before theirs could be found would hide it for good.
    if held is not None and (getattr(held, "__file__", None) or not (spec and spec.has_location)):
        sys.modules[_NAME] = held
    if places and not folders:
        return []

    def theirs(name: str) -> bool:
        paths = (folder.joinpath(*name.split(".")[1:]) for folder in folders)
        return any(path.is_dir() or path.with_suffix(".py").exists() for path in paths)

    # Methods are found by name when they run, so their names stay ours.
    shared = (
        name for name in _modules(_ROOT) if not {"iterative", "conic"} & {*name.split(".")[2:]}
    )
    return [_NAME, *filter(theirs, shared)]


@functools.cache
def _load_everything() -> None:
    for name in _modules(_ROOT) + _modules(_CERTIFY):
        # A module that needs a missing extra says so when it is used, before it needs one of ours.
        with contextlib.suppress(ImportError):
            importlib.import_module(name)
    # Pickles then name the public module, which any process can import without a clash.
    for public in ("certify.channels", "certify"):
        for value in vars(sys.modules[public]).values():
            if isinstance(value, type) and value.__module__.startswith(f"{_NAME}."):
                value.__module__ = public


@contextlib.contextmanager
def giving_way() -> Iterator[None]:
    """Import our modules in this block, and leave the contested names to the user after it."""
    if not (names := _contested()):
        yield
        return
    theirs = {
        n: sys.modules.pop(n) for n in names if n in sys.modules and not _is_ours(sys.modules[n])
    }
    sys.modules[_NAME] = ours = ModuleType(_NAME)
    ours.__path__ = [str(_ROOT)]
    try:
        yield
        _load_everything()
    finally:
        for name in names:
            sys.modules.pop(name, None)
        sys.modules.update(theirs)


def give_way() -> None:
    """For the command line, which adds a folder of the user's to the path before it runs any of it.

    If our modules are all loaded already, they only give up the names that they still hold.
    """
    if not _load_everything.cache_info().currsize:
        with giving_way():
            return
    for name in _contested():
        if _is_ours(sys.modules.get(name)):
            del sys.modules[name]
