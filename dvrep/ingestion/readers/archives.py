"""The .ts and .arff files of the UCR and UEA time series archives, sktime, aeon and Weka."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.cells import clean_name, split
from dvrep.ingestion.readers.options import Dialect
from dvrep.ingestion.readers.reading import Cloud, Position, Reading
from dvrep.ingestion.readers.text import Lines, parse_count, quoted, read_lines

_COMMAS = Dialect(",")
_WORD = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_WORD}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_FIELD = re.compile(rf"""\s*+({_WORD}|[^,'"]*+)\s*+(,|$)""")


def _channels(texts: Sequence[str], line: int) -> np.ndarray:
    """``(steps, channels)`` from each channel's values. Shorter channels end in NaN."""
    rows = split(Lines(pa.array(texts, pa.string()), np.full(len(texts), line)), _COMMAS).ragged()
    values = np.full((max(map(len, rows)), len(rows)), np.nan)
    for channel, row in enumerate(rows):
        values[: len(row), channel] = row
    return values


def _statements(reading: Reading) -> Iterator[tuple[int, str]]:
    if reading.options.series_in == "rows":
        reading.applied.add("series_in")
    with reading.open() as stream:
        for lines in read_lines(stream, reading.options.encoding):
            for line, text in lines.where(~lines.matches(r"^\s*[#%]")):
                yield line, text.strip()


def _header(statements: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for line, text in statements:
        if text.lower() == "@data":
            return
        if not text.startswith("@"):
            raise DvrepError(
                f"line {line}: {quoted(text)} comes before @data, and does not belong in a header"
            )
        yield line, text
    raise DvrepError("the file ends before @data: it is truncated, or of another format")


def _label(word: str, classes: Sequence[str], line: int) -> str | None:
    if word == "?":
        return None
    if classes and word not in classes and word.lower() not in map(str.lower, classes):
        raise DvrepError(
            f"line {line}: the label {quoted(word)} is not among the header's {known.listed(classes)}"
        )
    return clean_name(word, line) or None


def read_ts(reading: Reading) -> Iterator[Cloud]:
    statements = _statements(reading)
    header = {text.split()[0].lower(): (line, text.split()[1:]) for line, text in _header(statements)}

    def is_set(key: str) -> bool:
        return [word.lower() for word in header.get(key, (0, []))[1][:1]] == ["true"]

    def count(*keys: str) -> int | None:
        line, words = next((header[key] for key in keys if key in header), (0, []))
        return parse_count(words[0], line) if words and words[0] != "-1" else None

    labelled = is_set("@classlabel") or is_set("@targetlabel")
    classes = header["@classlabel"][1][1:] if is_set("@classlabel") else []
    channels = 1 if is_set("@univariate") else count("@dimensions", "@dimension")
    steps = count("@serieslength") if is_set("@equallength") else None
    stamped = is_set("@timestamps")
    for index, (line, text) in enumerate(statements):
        if stamped:
            text = re.sub(r"\([^()]*,([^,()]*)\)", r"\1", text)
        texts = text.split(":")
        if labelled and len(texts) < 2:
            raise DvrepError(f"line {line} has no label after a colon: it may be truncated")
        label = _label(texts.pop().strip(), classes, line) if labelled else None
        values = _channels(texts, line)
        channels = channels or len(texts)
        if len(texts) != channels or steps not in (None, len(values)):
            raise DvrepError(
                f"line {line} has {len(texts)} channels of {len(values)} steps, where the header or the "
                f"first series has {channels}{f' of {steps}' if steps else ''}"
            )
        yield Cloud(Position(index), _chosen_channels(reading, values), label)


def _chosen_channels(reading: Reading, values: np.ndarray) -> np.ndarray:
    columns = choose.chosen(reading, None, values.shape[1], range(values.shape[1]))
    return values if columns is None else values[:, columns]


@dataclass
class _Attribute:
    name: str
    type: str  # "number", "relational", "nominal" or "text"
    classes: Sequence[str] = ()
    steps: int = 0


def _unquoted(word: str) -> str:
    word = word.strip()
    if word[:1] not in ("'", '"'):
        return word
    return re.sub(r"\\(.)", lambda match: "\n" if match[1] == "n" else match[1], word[1:-1])


def _fields(text: str, line: int) -> list[str]:
    if "'" not in text and '"' not in text:
        return text.split(",")
    fields, start = [], 0
    while match := _FIELD.match(text, start):
        fields.append(_unquoted(match[1]))
        if not match[2]:
            return fields
        start = match.end()
    raise DvrepError(f"line {line}: a quote is not closed properly")


def _attributes(header: Iterator[tuple[int, str]]) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    nested = False
    for line, text in header:
        if match := _ATTRIBUTE.fullmatch(text):
            name, declared = _unquoted(match[1]), match[2].strip()
            if nested:
                attributes[-1].steps += 1
            elif declared.startswith("{"):
                classes = [word.strip() for word in _fields(declared[1:].rpartition("}")[0], line)]
                attributes.append(_Attribute(name, "nominal", classes))
            elif declared.lower().startswith(("numeric", "real", "integer")):
                attributes.append(_Attribute(name, "number"))
            elif declared.lower().startswith(("relational", "string", "date")):
                nested = declared.lower().startswith("relational")
                attributes.append(_Attribute(name, "relational" if nested else "text"))
            else:
                raise DvrepError(f"line {line}: {quoted(declared)} is not a type of ARFF attribute")
        elif text.lower().startswith("@end"):
            nested = False
        elif not text.lower().startswith(("@relation", "@problemname")):
            raise DvrepError(f"line {line}: {quoted(text)} does not belong in an ARFF header")
    return attributes


def _label_column(reading: Reading, attributes: list[_Attribute]) -> int | None:
    """Weka's convention puts the class last."""
    names = [attribute.name for attribute in attributes]
    if column := reading.options.label_column:
        reading.applied.add("label_column")
        return choose.locate([column], names, len(names), "--label-column")[0]
    nominal = [index for index, attribute in enumerate(attributes) if attribute.type == "nominal"]
    named = known.find(names, known.LABEL)
    return named if named is not None else nominal[-1] if nominal else None


def read_arff(reading: Reading) -> Iterator[Cloud]:
    statements = _statements(reading)
    attributes = _attributes(_header(statements))
    label_at = _label_column(reading, attributes)
    nested = [index for index, attribute in enumerate(attributes) if attribute.type == "relational"]
    numbers = [
        index
        for index, attribute in enumerate(attributes)
        if attribute.type == "number"
        and index != label_at
        and known.key(attribute.name) not in ("id", "index")
    ]
    if len(nested) > 1 or not (nested or numbers):
        raise DvrepError("the header must declare numeric attributes, or one relational attribute")
    used = [*(nested or numbers), *([] if label_at is None else [label_at])]
    choose.note_left_out(reading, used, [one.name for one in attributes], "not declared as time steps")
    for index, (line, text) in enumerate(statements):
        if text.startswith("{"):
            raise DvrepError(
                f"line {line}: sparse ARFF is not read; save it dense with Weka's SparseToNonSparse"
            )
        fields = _fields(text, line)
        if len(fields) != len(attributes):
            raise DvrepError(f"line {line} has {len(fields)} values where the header has {len(attributes)}")
        if nested:
            values = _channels(fields[nested[0]].strip().split("\n"), line)
            if len(values) != attributes[nested[0]].steps:
                raise DvrepError(
                    f"line {line} has {len(values)} steps where the header has {attributes[nested[0]].steps}"
                )
        else:
            values = _channels([",".join([fields[at] for at in numbers])], line)
        label = (
            None if label_at is None else _label(fields[label_at].strip(), attributes[label_at].classes, line)
        )
        yield Cloud(Position(index), _chosen_channels(reading, values), label)
