"""Bring the gettext catalogues into step with the source, and list the texts that still need a translation.

python scripts/translations.py

A text is any string or f-string with words in it, apart from docstrings and the messages of errors. Its
fields become {0}, {1} and so on. A text with optional parts, such as `"year" + "s" * many`, gives a template
for each way that it can come out.
"""

import ast
import re
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from babel.messages.catalog import Catalog
from babel.messages.pofile import read_po, write_po

ROOT = Path(__file__).resolve().parents[1]
CATALOGUES = ROOT / "yearclass" / "languages"
READERS = (
    "assessment_file.py",
    "data_sources.py",
    "lowestoft.py",
    "inputs.py",
    "sam",
    "folders",
    "iscam/file_pair.py",
)
SOURCES = (
    *("yearclass/reports", "yearclass/plots", "assessment", "om", "mse"),
    *(f"yearclass/formats/{name}" for name in READERS),
)
"""The folders and files whose sentences can reach a report."""
LEFT_OUT = ("mse/tac_advice.py", "mse/running/checkpoints.py", "mse/running/cluster.py")
NOT_SHOWN = re.compile(
    r".*(Error|Warning)|complain|within|noted_in|suggest|query|warn|print|einsum|compile|fullmatch|match|search"
    r"|sub|findall|split|startswith|endswith|removeprefix|removesuffix|replace|contains|extract|filterwarnings"
    r"|TypeVar|Literal|normals|require_convergence|r?partition"
)
"""The calls whose arguments no report shows."""
NOT_SHOWN_IN = re.compile(r"__repr__|_glance|_?check.*|_?refuse.*|_?require.*|_main_scores")
"""The functions whose texts go only to the terminal."""
BY_HAND = "by hand"
"""The comment that keeps an entry which is not found in the source: a key that is shown, or an older text."""
_FIELD = "\0"
_MOST_FORMS = 16


def _forms(node: ast.expr) -> list[str]:
    """Give each way in which an expression can come out, with a mark for each part that is not known."""
    match node:
        case ast.Constant(value=str(text)):
            return [re.sub(r"\{(unit)?\}", _FIELD, text)]
        case ast.JoinedStr(values=parts):
            return _joined(parts)
        case ast.FormattedValue(value=value, format_spec=None, conversion=-1):
            return _forms(value)
        case ast.BinOp(op=ast.Add(), left=left, right=right):
            return _joined([left, right])
        case ast.BinOp(op=ast.Mult(), left=left) if _forms(left) != [_FIELD]:
            return ["", *_forms(left)]
        case ast.IfExp(body=body, orelse=other):
            return list(dict.fromkeys(_forms(body) + _forms(other)))
    return [_FIELD]


def _joined(parts: list[ast.expr]) -> list[str]:
    forms = ("".join(pieces) for pieces in product(*map(_forms, parts)))
    return list(dict.fromkeys(re.sub(f"{_FIELD}+", _FIELD, form) for form in forms))


def _unknown_parts(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the expressions that fill a text's fields. They may hold texts of their own."""
    if isinstance(node, ast.expr) and _forms(node) == [_FIELD]:
        yield node
    else:
        for child in ast.iter_child_nodes(node):
            yield from _unknown_parts(child)


def _is_words(form: str, in_reports: bool) -> bool:
    """Tell words from keys, colours and regular expressions."""
    bare = form.replace(_FIELD, "")
    if not re.search(r"(?<![\w.])[A-Za-z]{2,}(?![\w]|\.\w)", bare) or re.search(r"^#|[|\\]|\(\?| \?", bare):
        return False
    return " " in form or (bare[0].isupper() and (in_reports or bare[1:].islower()))


def _name(function: ast.expr) -> str:
    return getattr(function, "attr", getattr(function, "id", ""))


def _texts(node: ast.AST, in_reports: bool) -> Iterator[str]:
    match node:
        case ast.Raise() | ast.Assert() | ast.Compare() | ast.arg() | ast.Expr(value=ast.Constant()):
            return
        case ast.keyword(arg="loc" | "textcoords" | "metadata"):
            return
        case ast.Subscript(value=value, ctx=ast.Load()):
            children: list[ast.AST] = [value]
        case ast.AnnAssign(value=value):
            children = [value] if value else []
        case ast.Assign(targets=[ast.Name(id="__all__")]):
            return
        case ast.FunctionDef(name=name, body=body):
            children = [] if NOT_SHOWN_IN.fullmatch(name) and not in_reports else list(body)
        case ast.Call(func=function) if NOT_SHOWN.fullmatch(_name(function)):
            children = [function]
        case ast.expr() if (forms := _forms(node)) != [_FIELD] and len(forms) <= _MOST_FORMS:
            lines = (line for form in forms for line in form.split("\n"))
            yield from (line for line in lines if _is_words(line, in_reports))
            children = list(_unknown_parts(node))
        case _:
            children = list(ast.iter_child_nodes(node))
    for child in children:
        yield from _texts(child, in_reports)


def templates() -> dict[str, str]:
    """Give each English template, with the first file that has it."""
    places: dict[str, str] = {}
    for source in SOURCES:
        for path in sorted((ROOT / source).rglob("*.py")) or [ROOT / source]:
            if (place := path.relative_to(ROOT).as_posix()).startswith(LEFT_OUT):
                continue
            in_reports = place.startswith(("yearclass/reports", "yearclass/plots"))
            for form in _texts(ast.parse(path.read_text("utf-8")), in_reports):
                first, *pieces = form.split(_FIELD)
                numbered = first + "".join(f"{{{number}}}{piece}" for number, piece in enumerate(pieces))
                places.setdefault(numbered, place)
    return places


def read(path: Path) -> Catalog:
    with path.open("rb") as file:
        return read_po(file)


def updated(old: Catalog) -> Catalog:
    """Give the catalogue of today's source, with the translations of the `old` one."""
    new = Catalog(old.locale, project="yearclass", header_comment=old.header_comment, fuzzy=False)
    new.mime_headers = old.mime_headers
    for english, place in templates().items():
        new.add(english, old[english].string if english in old else "", [(place, 0)])
    for entry in old:
        if entry.id and BY_HAND in entry.user_comments:
            new.add(entry.id, entry.string, user_comments=[BY_HAND])
    return new


def write(catalogue: Catalog, path: Path) -> None:
    with path.open("wb") as file:
        write_po(file, catalogue, width=0, include_lineno=False)


def main() -> int:
    lacking = 0
    for path in sorted(CATALOGUES.glob("*.po")):
        write(catalogue := updated(read(path)), path)
        for entry in catalogue:
            if entry.id and not entry.string:
                lacking += 1
                print(f"{path.name}: {entry.id}")
    print(f"{lacking} texts need a translation")
    return int(lacking > 0)


if __name__ == "__main__":
    sys.exit(main())
