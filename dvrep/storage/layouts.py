"""Which columns of a table are its clouds, and the one form that every such table is brought to.

That form has ``cloud_id``, the carried columns, and then float64 coordinates (long) or one list column
(nested). An ``order_by`` column is called ``point_order`` in it.
"""

import functools
import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.clouds.base import KINDS, CloudKind
from dvrep.clouds.points import Points
from dvrep.clouds.series import Series
from dvrep.epd import offsets_of
from dvrep.errors import DvrepError
from dvrep.storage.schemas import DIMENSION, FEATURES, ID, is_list, is_text, lengths, refuse_text, single

ORDER = "point_order"
_AXES = ("x", "y", "z")
_NUMBERED = re.compile(r"x(0|[1-9][0-9]*)")


def _names(value: Any, argument: str) -> list[str]:
    names = [value] if isinstance(value, str) else list(value) if np.iterable(value) else [value]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise DvrepError(f"{argument}={value!r} must be distinct column names")
    return names


def _find(name: str, names: Sequence[str]) -> str | None:
    """The column so named: exactly, or else in any case."""
    found = [one for one in names if one == name] or [
        one for one in names if one.strip().lower() == name.lower()
    ]
    if len(found) > 1:
        raise DvrepError(f"the columns {found} could each be {name!r}; rename one, or name the one you mean")
    return found[0] if found else None


def _require(name: str, names: Sequence[str], argument: str) -> str:
    if (found := _find(name, names)) is None:
        flag = argument.replace("_", "-")
        raise DvrepError(f"there is no column {name!r} among {list(names)}; set {argument} (--{flag})")
    return found


def _default_coordinates(names: Sequence[str]) -> list[str]:
    lowered = [name.strip().lower() for name in names]
    axes = [axis for axis in _AXES if axis in lowered]
    numbered = sorted({name for name in lowered if _NUMBERED.fullmatch(name)}, key=lambda name: int(name[1:]))
    whole = [found for found in (axes, numbered) if found and found[0] in ("x", "x0")]
    if not whole and not numbered and len(axes) < 2:
        return []
    chosen = whole[0] if len(whole) == 1 else []
    spelt = [name for name in names if name.strip().lower() in chosen]
    if not chosen or chosen != _spelling(chosen) or len(spelt) > len(chosen):
        found = [name for name in names if name.strip().lower() in axes + numbered]
        raise DvrepError(
            f"the columns {found} are not just x, y, z or x0, x1, ...; say which are the coordinates with "
            "coordinates (--coordinates)"
        )
    return [names[lowered.index(name)] for name in chosen]


def _spelling(coordinates: Sequence[str]) -> list[str]:
    lowered = [name.strip().lower() for name in coordinates]
    return lowered if lowered == list(_AXES[: len(lowered)]) else [f"x{axis}" for axis in range(len(lowered))]


def _plain(kind: pa.DataType) -> pa.DataType:
    """The type of an id or a carried column, whatever encoding a writer chose for it."""
    if pa.types.is_dictionary(kind):
        return _plain(kind.value_type)
    if isinstance(kind, pa.UuidType):
        return pa.string()
    if isinstance(kind, pa.FixedShapeTensorType):
        if list(kind.permutation or ()) != sorted(kind.permutation or ()):
            raise DvrepError(f"a column holds permuted tensors ({kind}); store them in row-major order")
        return functools.reduce(pa.list_, reversed(kind.shape), kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return _plain(kind.storage_type)
    return pa.string() if is_text(kind) else kind


def _is_number(kind: pa.DataType) -> bool:
    kind = _plain(kind)
    return any(
        test(kind)
        for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    )


def _floats(values: pa.Array) -> pa.Array:
    if pa.types.is_decimal(values.type):  # Arrow's direct cast can be a bit off; its parser is exact.
        values = values.cast(pa.string())
    return values.cast(pa.float64(), safe=False)


def _spelt_uuids(values: pa.ExtensionArray) -> pa.Array:
    encoded = values.storage.dictionary_encode()
    spelt = [str(uuid.UUID(bytes=one)) for one in encoded.dictionary.to_pylist()]
    return pa.array(spelt, pa.string()).take(encoded.indices)


def _relist(lists: pa.Array, values: pa.Array) -> pa.Array:
    offsets = pa.array(offsets_of(lengths(lists)), pa.int64())
    return pa.LargeListArray.from_arrays(offsets, values, mask=lists.is_null() if lists.null_count else None)


@dataclass(frozen=True)
class Layout:
    """Where a table keeps its clouds. A ``long`` one has a row for each point, not for each cloud."""

    kind: type[CloudKind]
    long: bool
    id_column: str
    values: tuple[str, ...]  # The column of each coordinate, or the one nested column.
    carried: tuple[str, ...]
    order_by: str | None = None
    fields: tuple[str, ...] = ()  # The coordinates inside points that are structs.
    attributes: tuple[str, ...] = ()  # Columns with a value for each point; lists of them if not ``long``.

    @classmethod
    def detect(
        cls,
        schema: pa.Schema,
        id_column: str = ID,
        coordinates: Any = None,
        keep: Any = None,
        order_by: Any = None,
    ) -> "Layout":
        names = schema.names
        if (
            FEATURES in names
            and coordinates is None
            and pa.types.is_fixed_size_list(schema.field(FEATURES).type)
        ):
            raise DvrepError("this table holds features, not point clouds")
        id_column = _require(_names(id_column, "id_column")[0], names, "id_column")
        nested, values, fields = _find_values(schema, id_column, coordinates)
        kept = [_require(name, names, "keep") for name in _names(() if keep is None else keep, "keep")]
        carried = [
            name for name in dict.fromkeys([_find("label", names), *kept]) if name not in (None, id_column)
        ]
        if order_by is not None and nested:
            raise DvrepError(f"order_by={order_by!r} orders the rows of a long table, but this one is nested")
        if order_by is None and not nested and ORDER in names:
            order_by = ORDER
        order_by = order_by and _require(order_by, names, "order_by")
        layout = cls(
            nested or Points,
            not nested,
            id_column,
            tuple(values),
            tuple(map(str, carried)),
            order_by,
            tuple(fields),
        )
        layout._check(schema)
        return layout

    @classmethod
    def of_frame(cls, schema: pa.Schema) -> "Layout":
        """The layout of a frame that a user hands to an estimator: all its other columns travel."""
        found = cls.detect(schema)
        others = [name for name in schema.names if name not in found.sources.values()]
        return cls.detect(schema, keep=others)

    def with_attributes(self, schema: pa.Schema, names: Sequence[str]) -> "Layout":
        """The layout in which these carried columns belong to the points, not to the clouds."""
        for name in names:
            if name not in self.carried:
                raise DvrepError(f"the clouds have no column {name!r}; name it in keep when you read them")
            if is_list(schema.field(name).type) == self.long:
                raise DvrepError(
                    f"column {name!r} must hold {'a value' if self.long else 'a list'} in each row"
                )
        return replace(
            self, carried=tuple(one for one in self.carried if one not in names), attributes=tuple(names)
        )

    def _check(self, schema: pa.Schema) -> None:
        if pa.types.is_nested(_plain(schema.field(self.id_column).type)):
            raise DvrepError(f"the ids in {self.id_column!r} must be text or numbers, not lists or structs")
        for name in self.carried:
            reserved = (ID, FEATURES, ORDER, "divisors", *KINDS, *_AXES)
            if name.lower() in reserved or DIMENSION.fullmatch(name) or _NUMBERED.fullmatch(name.lower()):
                raise DvrepError(
                    f"column {name!r} cannot travel with the clouds: dvrep uses that name; rename it"
                )
        for name in self.values:
            self._value_type(name, schema.field(name).type)

    @property
    def sources(self) -> dict[str, str]:
        """For each column of the common form, in order, the column that it comes from."""
        values = _spelling(self.fields or self.values) if self.long else [self.kind.name]
        return {
            ID: self.id_column,
            **{"label" if name.strip().lower() == "label" else name: name for name in self.carried},
            **({ORDER: self.order_by} if self.order_by else {}),
            **dict(zip(values, self.values, strict=True)),
        }

    def _value_type(self, name: str, kind: pa.DataType) -> pa.DataType:
        if self.long:
            if not all(map(_is_number, [kind.field(field).type for field in self.fields] or [kind])):
                raise DvrepError(f"the coordinate column {name!r} holds {kind}, not numbers")
            return pa.float64()
        refuse_text(name, kind)
        depth, leaf = 0, _plain(kind)
        while is_list(leaf):
            depth, leaf = depth + 1, leaf.value_type
        if pa.types.is_struct(leaf) and self.fields:
            depth += 1
            leaf = next(
                (leaf.field(f).type for f in self.fields if not _is_number(leaf.field(f).type)), pa.float64()
            )
        depths = self.kind.list_depths
        if pa.types.is_null(leaf) and len(depths) == 1:  # No value says how deep the lists are.
            depth = depths[0]
        if not _is_number(leaf) or depth not in depths:
            shape = "a list of numbers" if 1 in depths else "a list of lists of numbers"
            raise DvrepError(
                f"column {name!r} holds {kind}, but {self.kind.name} must be {shape} in each row"
            )
        return pa.large_list(pa.float64() if depth == 1 else pa.large_list(pa.float64()))

    def schema(self, source: pa.Schema) -> pa.Schema:
        """The types of the common form of a table with this ``source`` schema."""
        fields = []
        for name, column in self.sources.items():
            kind = source.field(column).type
            is_value = column in self.values and name not in (ID, ORDER) and column not in self.carried
            fields.append((name, self._value_type(column, kind) if is_value else _plain(kind)))
        return pa.schema(fields)

    def normalize(self, table: pa.Table, schema: pa.Schema) -> pa.Table:
        """The columns of the common form that ``schema`` lists, with its types."""
        columns = {}
        inside = dict(zip(_spelling(self.fields), self.fields, strict=True)) if self.long else {}
        for field in schema:
            source = self.sources[field.name]
            column = table[source]
            if field.name in inside and len(column):
                column = pc.struct_field(column, [inside[field.name]])
            elif isinstance(column.type, pa.UuidType):
                column = _spelt_uuids(single(column))
            try:
                if column.type == field.type or not len(column):
                    columns[field.name] = column if len(column) else pa.array([], field.type)
                elif field.name == self.kind.name and not self.long:
                    self._value_type(source, column.type)
                    columns[field.name] = self._nested(single(column)).cast(field.type)
                else:
                    floats = field.type == pa.float64() and source in self.values
                    columns[field.name] = _floats(single(column)) if floats else column.cast(field.type)
            except pa.ArrowException as error:
                raise DvrepError(
                    f"column {source!r} holds {column.type}, not {field.type}: {error}"
                ) from None
        return pa.table(columns, schema=schema)

    def _nested(self, array: pa.Array) -> pa.Array:
        if isinstance(array, pa.FixedShapeTensorArray) and len(array.type.shape) == 2:
            rows = pa.FixedSizeListArray.from_arrays(array.storage.flatten(), array.type.shape[1])
            counts = lengths(array.storage) // array.type.shape[1]
            return pa.LargeListArray.from_arrays(offsets_of(counts), self._nested(rows), mask=array.is_null())
        if isinstance(array, pa.ExtensionArray):
            return self._nested(array.storage)
        if is_list(array.type):
            return _relist(array, self._nested(array.flatten()))
        if pa.types.is_struct(array.type):
            axes = [_floats(pc.struct_field(array, name)).to_numpy(False) for name in self.fields]
            offsets = pa.array(np.arange(len(array) + 1) * len(axes))
            return pa.LargeListArray.from_arrays(offsets, pa.array(np.column_stack(axes).ravel()))
        return array if pa.types.is_null(array.type) else _floats(array)


def _find_values(
    schema: pa.Schema, id_column: str, coordinates: Any
) -> tuple[type[CloudKind] | None, list[str], list[str]]:
    """A nested table's kind or None, the value columns, and the fields of points that are structs."""
    names = [name for name in schema.names if name != id_column]
    nested = [found for name in KINDS if (found := _find(name, names))]
    given = None if coordinates is None else _names(coordinates, "coordinates")
    if given == []:
        raise DvrepError("coordinates must name at least one column")
    if struct := _struct_of_points(schema, names, given):
        return None, [struct[0]] * len(struct[1]), struct[1]
    if given is None:
        long = _default_coordinates(names)
        lists = [name for name in nested if is_list(_plain(schema.field(name).type))]
        nested = lists if lists or long else nested  # A long table may have a plain column called "series".
        if len(nested) + bool(long) != 1:
            raise DvrepError(
                f"the clouds could be in {nested + long}; choose with coordinates (--coordinates)"
                if nested
                else f"found no clouds among the columns {schema.names}: expected x, y, z or x0, x1, ... "
                f"or one of {', '.join(KINDS)}. Name other columns with coordinates (--coordinates)"
            )
        if long:
            return None, long, []
        column = nested[0]
    elif (
        len(nested) == 1
        and not any(_find(name, names) for name in given)
        and _point_fields(schema, nested[0])
    ):
        inside = _point_fields(schema, nested[0])
        return Points, nested, [_require(name, inside, "coordinates") for name in given]
    else:
        columns = [_require(name, names, "coordinates") for name in given]
        if len(columns) > 1 or not is_list(_plain(schema.field(columns[0]).type)):
            return None, columns, []
        column = columns[0]
    fields = _point_fields(schema, column)
    if fields and not (fields := _default_coordinates(fields)):
        raise DvrepError(
            f"the points in {column!r} have no fields x, y, z; name them with coordinates (--coordinates)"
        )
    if column.strip().lower() in KINDS:
        return KINDS[column.strip().lower()], [column], fields
    flat = _is_number(_plain(schema.field(column).type).value_type)
    return Series if flat else Points, [column], fields


def _struct_of_points(
    schema: pa.Schema, names: Sequence[str], given: list[str] | None
) -> tuple[str, list[str]] | None:
    """The struct column that holds one point a row, and its coordinate fields, if the table has no others.

    ``given`` may name the column, or its fields as ``point.x``.
    """
    structs = {
        field.name: [inner.name for inner in field.type]
        for field in schema
        if field.name in names and pa.types.is_struct(field.type)
    }
    if given is None:
        lists = [name for name in KINDS if (found := _find(name, names)) and found not in structs]
        if not structs or lists or _default_coordinates(names):
            return None
        candidates = [name for name, fields in structs.items() if _find("x", fields) or _find("x0", fields)]
        if len(candidates) > 1:
            raise DvrepError(f"the points could be in {candidates}; choose with coordinates (--coordinates)")
    else:
        for name, fields in structs.items():
            if all(one.startswith(f"{name}.") for one in given):
                return name, [_require(one[len(name) + 1 :], fields, "coordinates") for one in given]
        candidates = [name for name in structs if len(given) == 1 and name == _find(given[0], names)]
    fields = _default_coordinates(structs[candidates[0]]) if candidates else []
    return (candidates[0], fields) if fields else None


def _point_fields(schema: pa.Schema, column: str) -> list[str]:
    kind = schema.field(column).type
    return (
        [field.name for field in kind.value_type]
        if is_list(kind) and pa.types.is_struct(kind.value_type)
        else []
    )
