"""Study and layout files: TOML as editors really save it, checked against a model."""

import re
import tomllib
import types
import typing
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from neurodyn.core.errors import NeurodynError, did_you_mean, listing, warn
from neurodyn.io.limits import MAX_NESTING, MAX_SETTINGS_BYTES, whole_file
from neurodyn.io.tables.encoding import decode_text

Settings = TypeVar("Settings", bound=BaseModel)

# Comments and the other kinds of string are matched only so that they are passed over.
_TOKEN = re.compile(
    r"""\#[^\n]*|'''.*?'''|\"\"\"(?:\\.|[^\\])*?\"\"\"|'[^'\n]*'|"(?P<text>(?:\\[^\n]|[^"\\\n])*)"?""",
    re.DOTALL,
)
_MEANT_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
_HINTS = (
    (r"[“”„‘’«»]", 'It has curly quotes, as word processors write. Use straight ones: "...".'),
    (r"[\u00a0\u2000-\u200b\u202f\u3000]", "It has an invisible special space. Type it again."),
    (r"[−–—]\s*\d", "It has a typographic dash. Write a minus sign as -."),
    (r"\\", "If this is a path, write it with / in place of each backslash."),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write numbers with a decimal point, not a comma."),
    (r"[=\[,]\s*-?\.\d", "Write a 0 before the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\(", "Write a list in square brackets."),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in quotes: "...".'),
)


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    """The contents of a TOML file, in any common encoding.

    Single backslashes between double quotes are kept as typed, since they come from a Windows
    path: TOML itself would find a line break in ``"data\\new.csv"``.
    """
    text, assumption = decode_text(whole_file(Path(path), MAX_SETTINGS_BYTES), str(path))
    too_deep = NeurodynError(f"{path}: its settings nest over {MAX_NESTING} deep. Flatten them.")
    try:
        content = tomllib.loads(_TOKEN.sub(_keep_backslashes, text))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise NeurodynError(f"{path}: {_syntax_problem(str(error), text)}") from None
    if _is_deeper(content, MAX_NESTING):
        raise too_deep
    if assumption and not repr(content).isascii():
        warn(f"{assumption} If that is wrong, save the file as UTF-8.")
    return content


def _keep_backslashes(token: re.Match[str]) -> str:
    text = token["text"]
    # In "C:\data\" the last backslash seems to escape the closing quote.
    unclosed = text is not None and token[0] == f'"{text}' and '\\"' in text
    if text is None or text in (r"\t", r"\n"):
        return token[0]
    is_path = unclosed or "\\" in _MEANT_ESCAPE.sub("", text)
    return token[0].replace("\\", "\\\\") if is_path else token[0]


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in items)


def _syntax_problem(message: str, text: str) -> str:
    if text.startswith("{\\rtf"):
        return "this is rich text (RTF). Save it as plain text."
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip(" \t")[:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "Mend that line.")
    cause = message.split(" (at ")[0]
    if "overwrite" in cause or "twice" in cause:
        hint = "Give each setting and section once."
    return f"line {number} is not valid TOML ({cause}). {hint} The line: {line}"


def parse_settings(model: type[Settings], content: Mapping[str, Any], *, where: str) -> Settings:
    """Check settings against a model. One error lists every problem."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        found: dict[str, list[str]] = {}
        for problem in error.errors():
            place, sentence = _explain(model, content, problem)
            found.setdefault(place, []).append(sentence)
    problems = [_joined(place, sentences) for place, sentences in found.items()]
    if len(problems) == 1:
        raise NeurodynError(f"{where}: {problems[0]}")
    raise NeurodynError("\n  ".join([f"{where} has {len(problems)} problems:", *problems]))


def _joined(place: str, sentences: list[str]) -> str:
    """A setting that allows several types fails once for each."""
    text = " Or: ".join(dict.fromkeys(sentences))
    return f"{place}: {text}" if place else text


def _explain(model: type[BaseModel], content: Any, problem: Mapping[str, Any]) -> tuple[str, str]:
    kind, location, value = problem["type"], problem["loc"], problem["input"]
    if kind == "extra_forbidden":
        keys = _keys_at(content, location[:-1])
        allowed = _settings_at(model, keys)
        return _place([*keys, location[-1]]), (
            f"no such setting.{did_you_mean(location[-1], allowed)} "
            f"Settings here: {listing(allowed, 40)}."
        )
    if kind == "missing":
        return _place([*_keys_at(content, location[:-1]), location[-1]]), "missing. Add it."
    place = _place(_keys_at(content, location))
    if kind in ("value_error", "assertion_error"):
        return place, str(problem["ctx"]["error"]).rstrip(".") + "."
    if kind in ("model_type", "dict_type"):
        return place, f"should be a section of settings, not {value!r:.60}."
    if kind == "list_type" and isinstance(value, dict):
        return place, f"should be a list of sections. Head each with [[{place}]]."
    options = re.findall(r"'([^']*)'", problem["msg"]) if kind == "literal_error" else []
    demand = problem["msg"].removeprefix("Input ").replace("tuple", "list").replace("Tuple", "List")
    return place, f"{demand} (it is {value!r:.60}).{did_you_mean(value, options)}"


def _keys_at(content: Any, location: Sequence[Any]) -> list[Any]:
    """The location without the names that pydantic gives to a union's branches."""
    keys = []
    for key in location:
        in_list = isinstance(content, list | tuple) and isinstance(key, int) and key < len(content)
        if in_list or (isinstance(content, Mapping) and key in content):
            keys.append(key)
            content = content[key]
    return keys


def _place(keys: Sequence[Any]) -> str:
    parts = (f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)
    return "".join(parts).removeprefix(".")


def _settings_at(model: type[BaseModel], keys: Sequence[Any]) -> list[str]:
    kinds: list[Any] = [model]
    for key in keys:
        kinds = [branch for kind in kinds for inner in _inside(kind, key) for branch in _of(inner)]
    return list(dict.fromkeys(name for kind in kinds for name in _fields(kind)))


def _fields(kind: Any) -> dict[str, Any]:
    fields = getattr(kind, "model_fields", {})
    return {field.alias or name: field.annotation for name, field in fields.items()}


def _inside(kind: Any, key: Any) -> Sequence[Any]:
    """The types that a section, list or mapping may hold under a key."""
    return [_fields(kind)[key]] if key in _fields(kind) else typing.get_args(kind)


def _of(annotation: Any) -> list[Any]:
    """The branches of a type."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _of(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [branch for argument in arguments for branch in _of(argument)]
    return [annotation]
