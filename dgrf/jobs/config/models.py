"""From a job file's `[model]` to a model. `writing` goes the other way."""

from collections.abc import Mapping

from dgrf.core import checks, values
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.jobs.config import tables
from dgrf.jobs.config.files import Files
from dgrf.jobs.config.tables import at
from dgrf.models import BandLimited, CoModel, Model, Nested


def read_model(value: Plain, files: Files) -> Model | CoModel:
    """One variable's table or list of tables, or the table of a `CoModel`."""
    if isinstance(value, Mapping):
        keys = {key.strip().lower() for key in value}
        if keys & {"models", "structures"}:
            kind = "comodel" if "models" in keys else "linear_comodel"
            return _multivariate(value if "kind" in keys else {"kind": kind, **value}, files)
    return _univariate(value, files)


def _univariate(value: Plain, files: Files) -> Model:
    if isinstance(value, list):
        parts = []
        for number, part in enumerate(value, 1):
            with at(number):
                parts.append(_univariate(part, files))
        return parts[0] if len(parts) == 1 else Nested(parts)
    cls, arguments = tables.split_kind(tables.table(value), Model, "band")
    # Python's default length of 1 would turn a forgotten line into a field of the wrong scale.
    if "length" not in arguments and "length" in tables.parameters(cls)[:1]:
        raise DgrfError("'length' is missing; give one, or one per axis.")
    band = None if "band" in tables.parameters(cls) else arguments.pop("band", None)
    for key, item in arguments.items():
        with at(key):
            if key == "model":
                arguments[key] = _univariate(item, files)
            elif key == "parts":
                arguments[key] = [_univariate(part, files) for part in tables.listed(item)]
            elif key == "f":
                arguments[key] = files.array(item, columns=[0, 1])
    model = values.construct(cls, arguments)
    return model if band is None else BandLimited(model, band)


def _multivariate(value: Plain, files: Files) -> CoModel:
    cls, arguments = tables.split_kind(value, CoModel)

    def model_at(place: str, item: Plain) -> Model:
        with at(place):
            return _univariate(item, files)

    for key, item in arguments.items():
        with at(key):
            if key == "models":
                arguments[key] = {n: model_at(n, m) for n, m in tables.table(item).items()}
            elif key == "cross":
                arguments[key] = [(a, b, model_at(f"{a}.{b}", m)) for a, b, m in pairs(item)]
            elif key == "correlation" and isinstance(item, Mapping):
                arguments[key] = {(a, b): number for a, b, number in pairs(item)}
            elif key == "names" and not isinstance(item, list):
                raise DgrfError(f"This must be a list of names, not {checks.show(item)}.")
            elif key == "structures":
                arguments[key] = []
                for number, structure in enumerate(map(tables.table, tables.listed(item)), 1):
                    if (matrix := structure.pop("matrix", None)) is None:
                        raise DgrfError(f"Structure {number} has no 'matrix'; give it one.")
                    arguments[key].append((model_at(str(number), structure), matrix))
    return values.construct(cls, arguments)


def pairs(value: Plain) -> list[tuple[str, str, Plain]]:
    """The rows of a table whose keys are two names with a dot between them."""
    if not isinstance(value, Mapping) or not all(isinstance(v, Mapping) for v in value.values()):
        raise DgrfError(f"Name each pair with a dot, as in vp.vs, not {checks.show(value)}.")
    return [(a, b, item) for a, inner in value.items() for b, item in inner.items()]
