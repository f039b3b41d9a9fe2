"""YAML as people write it, and errors that name the key."""

import difflib
import re
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError

from agent.config.limits import MOST_BYTES, check_size
from agent.config.text_file import UNREADABLE, read_text
from hal.backend import Misconfigured

Model = TypeVar("Model", bound=BaseModel)
TAG = "tag:yaml.org,2002:"
# Values here stay text until the schema says what they are, so a gate may be named 1 or `true`.
TEXT_SECTIONS = ("device", "mqtt", "state_dir")


class _Loader(yaml.SafeLoader):
    """YAML 1.2's scalars: 1e-3 is a number, NO is text, and nothing is octal or a date."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012


for _kind, _pattern in {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": "[-+]?(0|[1-9][0-9]*)|0x[0-9a-fA-F]+",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?|-?\.inf|\.nan",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(TAG + _kind, re.compile(f"(?:{_pattern})$"), None)


def read_yaml(path: Path) -> dict[str, Any]:
    text = _text_of(path)
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if not isinstance(root, yaml.MappingNode):
            raise Misconfigured(
                "The file holds no keys. `orthogate init` writes one to start from."
            )
        check_size(root, _members)
        visited: set[int] = set()
        for key, value in root.value:
            _inspect(value, key.value in TEXT_SECTIONS, visited)
        _inspect(root, False, visited)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        # Only the place is given: the line itself might hold a secret.
        mark = error.problem_mark
        place = f"Line {mark.line + 1}, column {mark.column + 1}" if mark else "The file"
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise Misconfigured(f"{place} is not valid YAML: {error.problem}.{hint}") from None
    except RecursionError:
        raise Misconfigured("Lists and sections are nested far over the limit.") from None
    except (yaml.YAMLError, ValueError):
        raise Misconfigured("The file is not YAML text. Save it as plain UTF-8.") from None


def _members(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise Misconfigured(f"Line {key.start_mark.line + 1} has a key that is not text.")
        return [value for _, value in node.value]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _text_of(path: Path) -> str:
    # Another code page does no harm in a comment; `_inspect` refuses it in a value.
    text = read_text(path, MOST_BYTES)
    # PyYAML refuses a tab even where YAML allows one: anywhere but in the indentation.
    return "\n".join(
        re.sub(r"\S.*", lambda rest: rest[0].replace("\t", " "), line.rstrip())
        for line in text.splitlines()
    )


def _inspect(node: yaml.Node, as_text: bool, visited: set[int]) -> None:
    if id(node) in visited:
        return
    visited.add(id(node))
    if isinstance(node, yaml.ScalarNode):
        if UNREADABLE in node.value:
            raise Misconfigured(
                f"Line {node.start_mark.line + 1} has a character in an unknown encoding. "
                "Save the file as UTF-8."
            )
        if as_text and node.tag in (TAG + "bool", TAG + "int", TAG + "float"):
            node.tag = TAG + "str"
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _inspect(item, as_text, visited)
    else:
        lines: dict[str, int] = {}
        for key, value in node.value:
            name, line = str(key.value), key.start_mark.line + 1
            if name in lines:
                raise Misconfigured(
                    f"The key {name} appears twice, on lines {lines[name]} and {line}. Keep one."
                )
            lines[name] = line
            _inspect(key, True, visited)
            _inspect(value, as_text, visited)


def validated(model: type[Model], values: Any, *under: str) -> Model:
    """Build the model, or say for each wrong key what is wrong with it."""
    try:
        return model.model_validate(values)
    except ValidationError as invalid:
        problems = [_explain(model, error, under) for error in invalid.errors()]
        raise Misconfigured("\n".join(dict.fromkeys(problems))) from None


def _explain(model: type[BaseModel], error: Any, under: tuple[str, ...]) -> str:
    # Pydantic also names the member of a union that it tried; that is no key.
    keys = [str(part) for part in error["loc"] if not re.search(r"\[.*\]$", str(part))]
    place = ".".join([*under, *keys])
    if error["type"] == "missing":
        return f"{place} is missing. Add it."
    if error["type"] == "extra_forbidden":
        if keys[-1].isdigit():
            return f"{place} is not a known key. Is it a decimal comma? Write 0.5, not 0,5."
        near = difflib.get_close_matches(keys[-1].lower(), _keys_of(model) - {keys[-1]}, 1)
        return f"{place} is not a known key. " + (
            f"Did you mean {near[0]}?" if near else "Remove it, or check its indentation."
        )
    if error["type"] == "value_error":
        return f"{place}: {error['ctx']['error']}.".removeprefix(": ")
    given = error["input"]
    shown = "" if isinstance(given, dict | list) else f", not {given!r:.60}"
    wanted = re.sub(r", unable to .*| or instance of \w+", "", error["msg"])
    hint = " Write a plain number with a decimal point and no unit." * (
        error["type"] == "float_parsing"
    )
    return f"{place}: {wanted.replace('Input should', 'should')}{shown}.{hint}"


def _keys_of(kind: Any) -> set[str]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = kind.model_fields
        return set(fields).union(*(_keys_of(field.annotation) for field in fields.values()))
    return set().union(*map(_keys_of, get_args(kind)))
