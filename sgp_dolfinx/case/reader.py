"""From a case file's TOML to a checked case."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sgp_dolfinx.case.cell_case import Case
from sgp_dolfinx.case.changes import MAX_DEPTH
from sgp_dolfinx.case.laws import case_folder
from sgp_dolfinx.case.mesh_case import MeshCase
from sgp_dolfinx.errors import InputError
from sgp_dolfinx.files.text import naming, normal_name, read_text
from sgp_dolfinx.parameters import validated

AnyCase = Case | MeshCase
_TOO_DEEP = f"keys or arrays are nested more than {MAX_DEPTH} deep"
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\]|\\.)*+"|'[^']*+')"""
_LONG_KEY = re.compile(rf"(?:\.\s*+{_KEY_PART}\s*+){{{MAX_DEPTH}}}")


def _tidy(line: str) -> str:
    """Mend what TOML forbids but has only one meaning: word-processor characters, spaces in names, ".5"."""
    line = line.translate(str.maketrans("“”‘’−\u00a0", "\"\"''- "))
    name = r"[A-Za-z]\w*(?: +\w+)+"
    line = re.sub(rf"^(\s*)({name})(?=\s*=)", r'\1"\2"', line)
    line = re.sub(rf"^(\s*\[+\s*(?:\w+\.)*)({name})(?=\s*\])", r'\1"\2"', line)
    if match := re.fullmatch(r"([^=#]*=\s*[+-]?)(\d*)\.(\d*)([eE][+-]?\d+)?(\s*(?:#.*)?)", line):
        return f"{match[1]}{match[2] or 0}.{match[3] or 0}{match[4] or ''}{match[5]}" if match[2] or match[3] else line
    return re.sub(r"(?<==)\s*(True|False|TRUE|FALSE)\s*$", lambda m: m[0].lower(), line)


def _check_depth(value: Any, key: str = "", depth: int = 0) -> None:
    """A quoted key counts by its dots, since [sweep] takes it apart."""
    if depth > MAX_DEPTH:
        raise InputError(f"{key:.60}: {_TOO_DEEP}")
    if isinstance(value, dict):
        for name, item in value.items():
            _check_depth(item, f"{key}.{name:.60}".lstrip("."), depth + 1 + name.count("."))
    elif isinstance(value, list):
        for item in value:
            _check_depth(item, key, depth + 1)


def _tables(text: str) -> dict[str, Any]:
    lines = [_tidy(line) for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        # The parser's time and memory grow as the square of a dotted key's length.
        if not line.lstrip().startswith("#") and _LONG_KEY.search(line):
            raise InputError(f"line {number}: {_TOO_DEEP}")
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip() if place else ""
        hint = "; write a decimal point, not a comma" if re.search(r"=\s*[+-]?\d+,\d", line) else ""
        raise InputError(f"not valid TOML: {error}" + (f": {line:.80}{hint}" if line else "")) from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Paths are relative to the case file, and errors name it."""
    token = case_folder.set(path.parent)
    try:
        with naming(path):
            yield
    finally:
        case_folder.reset(token)


def read_tables(path: Path) -> tuple[dict[str, Any], Any]:
    """A case file's tables, and apart from them its [sweep] table, or None."""
    text = read_text(path)
    with reading(path):
        tables = _tables(text)
        _check_depth(tables)
    sweep = next((tables.pop(key) for key in list(tables) if normal_name(key) == "sweep"), None)
    return tables, sweep


def case_from(tables: dict[str, Any]) -> AnyCase:
    if any(normal_name(key) in ("regions", "conditions") for key in tables):
        return validated(MeshCase, tables)
    return validated(Case, tables)


def read_case(path: str | Path) -> AnyCase:
    """Read and check a case file, apart from its [sweep] table. Python files that it names are run."""
    tables, _ = read_tables(Path(path))
    with reading(Path(path)):
        return case_from(tables)
