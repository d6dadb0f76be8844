"""All that is wrong with a table of options, as one line for each problem, with its place and remedy."""

import re
from collections.abc import Callable, Collection, Mapping

from pydantic import ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails

from yearclass.runtime.errors import suggest

MOST_LISTED = 30


class _UnknownKeyError(ValueError):
    """Unlike other errors, several of these may be at one place."""


def with_unknown_keys(
    given: Mapping[str, object], known: Collection[str], validate: Callable[[object], object]
) -> ValidationError:
    """Return the error of a table that has unknown keys, with all that is wrong with its other keys too."""
    remedies = {key: suggest(key, known) for key in given if key not in known}
    problems = [
        InitErrorDetails(
            type="value_error", input=given, ctx={"error": _UnknownKeyError(f"unknown key '{key}'; {remedy}")}
        )
        for key, remedy in remedies.items()
    ]
    try:
        validate({key: value for key, value in given.items() if key in known})
    except ValidationError as error:
        for other in error.errors():
            is_absent = other["type"] == "missing" and len(other["loc"]) == 1
            if not (
                is_absent and suggest(other["loc"][0], known) in remedies.values()
            ):  # else it is misspelt
                problems.append(
                    InitErrorDetails(
                        type=other["type"], loc=other["loc"], input=other["input"], ctx=other.get("ctx", {})
                    )
                )
    return ValidationError.from_exception_data("options", problems)


def _lacks_key(problem: ErrorDetails) -> bool:
    return problem["type"] == "missing" and isinstance(problem["loc"][-1], str)


def _placed(problem: ErrorDetails, given: object) -> tuple[str, dict[str, str | int]]:
    """Return a problem's place, by the keys that the user wrote, and the form tried at each union."""
    place, node, forms = "", given, dict[str, str | int]()
    for key in problem["loc"][: -1 if problem["type"] == "missing" else None]:
        if isinstance(node, Mapping) and key in node:
            place, node = f"{place}.{key}".removeprefix("."), node[key]
        elif isinstance(node, list | tuple) and isinstance(key, int) and key < len(node):
            place, node = f"{place}[{key + 1}]", node[key]
        else:
            forms.setdefault(place, key)  # pydantic's own label for a member of a union
    return place, forms


def _cause(problem: ErrorDetails, at_same_place: list[ErrorDetails]) -> str:
    context = problem.get("ctx", {})
    if _lacks_key(problem):
        return f"'{problem['loc'][-1]}' is missing; add it"
    if problem["type"] == "missing":
        return f"{problem['input']!r} is too short; give two values"
    if problem["type"] == "value_error":
        return str(context["error"])
    if problem["type"] == "union_tag_invalid":
        return f"unknown kind '{context['tag']}'; choose from {context['expected_tags']}"
    if problem["type"] == "union_tag_not_found":
        return "'kind' is missing; add it"
    wanted = [other["msg"] for other in at_same_place if other["input"] is problem["input"]]
    wanted = [re.sub(r"^\w+ should (be )?| or instance of \w+", "", text) for text in wanted]
    return f"{problem['input']!r} is not allowed; it should be {' or '.join(dict.fromkeys(wanted))}"


def lines(error: ValidationError, given: object) -> list[str]:
    """Describe each problem in `error`. Of the forms that an option may take, only the first one's count."""
    placed = [(problem, *_placed(problem, given)) for problem in error.errors()]
    by_place: dict[str, list[ErrorDetails]] = {}
    for problem, place, _ in placed:
        by_place.setdefault(place, []).append(problem)
    first_forms: dict[str, str | int] = {}
    described: dict[tuple[str, str], str] = {}
    for problem, place, forms in placed:
        if all(first_forms.setdefault(union, form) == form for union, form in forms.items()):
            cause = _cause(problem, by_place[place])
            of_a_key = _lacks_key(problem) or isinstance(
                problem.get("ctx", {}).get("error"), _UnknownKeyError
            )
            described.setdefault((place, cause * of_a_key), f"{place}: {cause}" if place else cause)
    listed = list(described.values())
    if (more := len(listed) - MOST_LISTED) > 1:
        return [*listed[:MOST_LISTED], f"there are {more:,} more problems; correct those above first"]
    return listed
