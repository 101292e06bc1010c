"""Builds a job's lazy fields from its recipes: rescaled, summarised, swept and labelled."""

import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.ensembles.mapping import summarize
from dgrf.ensembles.rescaling import rescale
from dgrf.jobs import sweeps
from dgrf.jobs.config import conventions, tables
from dgrf.jobs.config.tables import TomlTable, at
from dgrf.models import CoModel
from dgrf.simulation import Recipe, estimate, realize

# Not "cupy", whose chunks stay on the GPU for a caller in Python.
DEVICES = ("auto", "cpu", "cuda")


class FieldBuilder:
    """One recipe for each case of the sweep, and the steps that the job asks for after them."""

    def __init__(self, document: TomlTable, recipes: list[Recipe], sweep: sweeps.Sweep) -> None:
        self._document, self._recipes, self._sweep = document, recipes, sweep
        model = recipes[0].model
        self._names = list(model.names) if isinstance(model, CoModel) else None
        self._device = tables.named("device", document.get("device", "auto"), DEVICES)
        with at("units"):
            self._units = conventions.by_name(document.get("units", {}), self._names or ["field"])
        with at("rescale"):
            self._rescale = _step(document, "rescale", ["mean", "sigma"])
            for key, value in (self._rescale or {}).items():
                if not isinstance(value, dict):
                    (checks.number if key == "mean" else checks.positive)(key, value)
            if self._rescale is not None and recipes[0].data is not None:
                raise DgrfError(
                    "Rescaling would move the field off its data; remove one of the two."
                )
        with at("summary"):
            keys = ["quantiles", "thresholds", "keep_realizations"]
            self._summary = _step(document, "summary", keys)
            if self._summary is not None and recipes[0].realizations is None:
                raise DgrfError("There is no ensemble to summarise; give realizations.")

    @property
    def derivation(self) -> TomlTable:
        """The steps that follow the recipes."""
        steps = {"rescale": self._rescale, "summary": self._summary, "sweep": self._sweep or None}
        return {name: step for name, step in steps.items() if step is not None}

    def build(self, chunks: Plain, preview: bool) -> xr.Dataset:
        cases = [self._case(recipe, chunks, preview) for recipe in self._recipes]
        fields = sweeps.combined(cases, self._sweep)
        return conventions.georeferenced(fields, self._document)

    def _case(self, recipe: Recipe, chunks: Plain, preview: bool) -> xr.Dataset:
        if recipe.method is None:
            return self._with_units(estimate(recipe, chunks, self._device))
        field = realize(recipe, chunks, self._device)
        if self._rescale is not None and not preview:
            with at("rescale"):
                field = rescale(field, **self._rescale)
        fields = field if self._names else field.to_dataset(name="field").assign_attrs(field.attrs)
        if self._summary is not None:
            with at("summary"):
                options = dict(self._summary)
                keep = checks.flag("keep_realizations", options.pop("keep_realizations", False))
                summary = summarize(field, **options)
                if keep and (shared := [name for name in summary if name in fields]):
                    raise DgrfError(
                        f"{shared[0]!r} names both a variable and a part of the summary; rename "
                        "the variable."
                    )
            fields = fields.assign(summary.data_vars) if keep else summary
        return self._with_units(fields)

    def _with_units(self, fields: xr.Dataset) -> xr.Dataset:
        """Shallow copies, which keep each array's record of what made it."""
        fields = fields.copy()
        for variable, unit in self._units.items():
            prefix = f"{variable}_" if self._names else ""
            units = {prefix + part: unit for part in ("estimate", "mean", "quantiles")}
            units[f"{prefix}variance"] = conventions.squared(unit)
            units[f"{prefix}exceedance"] = "1"
            for name, text in (units | {variable: unit}).items():
                if name in fields.data_vars:
                    fields[name].attrs["units"] = text
        return fields


def _step(document: TomlTable, key: str, options: list[str]) -> TomlTable | None:
    """The options of a step that is asked for by `true`, or by a table."""
    value = document.get(key, False)
    if isinstance(value, bool):
        return {} if value else None
    if not isinstance(value, dict):
        raise DgrfError(f"This must be true, false or a table, not {checks.show(value)}.")
    return tables.keyed(value, options)
