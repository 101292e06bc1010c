"""From a job's keys to the arguments of `simulate` or `krige`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dgrf.core import checks, values
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.data import Data
from dgrf.domains import Domain
from dgrf.io.tables import read_data
from dgrf.jobs.config import tables
from dgrf.jobs.config.backgrounds import read_background
from dgrf.jobs.config.files import Files, is_file
from dgrf.jobs.config.models import pairs, read_model
from dgrf.jobs.config.tables import TomlTable, at
from dgrf.methods import Method
from dgrf.models import CoModel, Model
from dgrf.simulation import ExternalDrift, Recipe
from dgrf.simulation.problem import SLIGHT_MEAN, GaussianProblem
from dgrf.transforms import ArrayMean, Background, Facies, NormalScore, Transform

# A list of transforms, or one for each variable.
Chains = list[Transform] | dict[str, list[Transform]]
_DTYPES = ("float32", "float64")


@dataclass
class RecipeReader:
    """Reads each case of a job. They share a domain, and any table that is the same in each."""

    domain: Domain
    files: Files
    _data: dict[str, Data] = field(default_factory=dict)

    def read(self, job: TomlTable, kriging: bool) -> Recipe:
        if ("model" in job) == ("fit" in job):
            raise DgrfError("A job needs either a [model], or a [fit] to find one from its data.")
        with at("data"):
            data, conditioned = self.data(job["data"]) if "data" in job else (None, True)
        with at("transform"):
            transform = self._transforms(job.get("transform"))
        with at("mean"):
            mean = self._mean(job.get("mean"))
        with at("method"):
            method = None if kriging else self._method(job.get("method", "srm"))
        with at("model" if "model" in job else "fit"):
            if "model" in job:
                model = read_model(job["model"], self.files)
            else:
                model = self._fitted(job["fit"], data, transform, mean)
            model.expand(self.domain.ndim)
        if kriging and not (data and conditioned):
            raise DgrfError('task = "krige" needs [data] to estimate from.')
        recipe = Recipe(
            model,
            self.domain,
            seed=job.get("seed"),
            method=method,
            realizations=job.get("realizations"),
            mean=mean,
            data=data,
            transform=transform,
            cokriging=job.get("cokriging", True),
            dtype=tables.named(
                "dtype", job.get("dtype", "float64" if kriging else "float32"), _DTYPES
            ),
        )
        return recipe if conditioned else _unconditioned(recipe)

    def data(self, value: Plain) -> tuple[Data, bool]:
        """The data, and whether fields are to pass through them."""
        given = tables.keyed(value, [*tables.parameters(read_data), "points", "condition"])
        conditioned = checks.flag("condition", given.pop("condition", True))
        if (key := repr(given)) not in self._data:
            self._data[key] = self._read_data(given)
        return self._data[key], conditioned

    def _read_data(self, given: TomlTable) -> Data:
        if "points" in given:
            return Data(**tables.keyed(given, tables.parameters(Data), ["values"]))
        given = tables.keyed(given, tables.parameters(read_data), ["path", "values"])
        paths = [self.files.input(path) for path in tables.listed(given.pop("path"))]
        return read_data(paths, **given)

    def _mean(self, value: Plain) -> Plain:
        if isinstance(value, Mapping) and isinstance(value.get("kind"), str) and "maps" in value:
            tables.named(
                "kind", tables.keyed(value, ["kind", "maps"])["kind"], [ExternalDrift.kind]
            )
            return ExternalDrift({n: self._map(n, m) for n, m in _maps(value["maps"]).items()})
        if isinstance(value, Mapping) and not is_file(value):
            return {name: self._mean(item) for name, item in value.items()}
        return read_background(value, self.files, self.domain)

    def _map(self, name: str, value: Plain) -> Background:
        with at(f"maps.{name}"):
            return Background.of(read_background(value, self.files, self.domain))

    def _method(self, value: Plain) -> Method:
        cls, arguments = tables.split_kind(value, Method)
        if "noise" in arguments:
            arguments["noise"] = self.files.array(arguments["noise"])
        return values.construct(cls, arguments)

    def _transforms(self, value: Plain) -> Chains | None:
        one_table = tables.has_kind(value) or not isinstance(value, Mapping)
        if one_table or not all(isinstance(chain, dict | list | str) for chain in value.values()):
            return None if value is None else [self._transform(t) for t in tables.listed(value)]
        chains = {}
        for name, chain in value.items():
            with at(name):
                chains[name] = [self._transform(step) for step in tables.listed(chain)]
        return chains

    def _transform(self, value: Plain) -> Transform:
        cls, arguments = tables.split_kind(value, Transform)
        for key, item in arguments.items():
            with at(key):
                if tables.has_kind(item):
                    arguments[key] = self._transform(item)
                elif is_file(item) and key == "background":
                    arguments[key] = read_background(item, self.files, self.domain)
                elif is_file(item):
                    arguments[key] = self.files.array(item, None if key == "points" else 0)
        return values.construct(cls, arguments)

    def _fitted(
        self, value: Plain, data: Data | None, transform: Chains | None, mean: Plain
    ) -> Model | CoModel:
        if data is None:
            raise DgrfError("There are no [data] to fit a model to; add them, or give a [model].")
        from dgrf.fitting.fit import fit  # which imports SciPy's optimisers

        keys = tables.parameters(fit, "data", "transform", "domain", "mean")
        given = tables.keyed(value, keys, ["kind"])
        given["kind"] = _kinds(given["kind"])
        if isinstance(given.get("correlation"), Mapping):
            with at("correlation"):
                given["correlation"] = {(a, b): r for a, b, r in pairs(given["correlation"])}
        return fit(data=data, transform=transform, mean=mean, domain=self.domain, **given)


def _kinds(value: Plain) -> Plain:
    """A fit's kinds as Python spells them: one, a list, or a table by variable."""
    if isinstance(value, Mapping):
        return {name: _kinds(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_kinds(item) for item in value]
    return tables.named("kind", value, values.kinds(Model)) if isinstance(value, str) else value


def _maps(value: Plain) -> TomlTable:
    if not isinstance(value, dict) or is_file(value):
        raise DgrfError(
            f'maps must name each file, as in maps.height = {{path = "height.npy"}}, not '
            f"{checks.show(value)}."
        )
    return value


def _unconditioned(recipe: Recipe) -> Recipe:
    """The recipe with the data's trends, histograms and averages, but without the data."""
    problem = GaussianProblem.of(recipe, kriged=False)
    chains = [[s for s in steps if not isinstance(s, ArrayMean)] for steps in problem.steps]
    means = [
        _centre(chain, average) if mean is None else mean
        for mean, chain, average in zip(
            recipe.each(recipe.mean), chains, problem.means, strict=True
        )
    ]
    if not isinstance(recipe.model, CoModel):
        return recipe.replace(data=None, transform=chains[0], mean=means[0])
    names = recipe.model.names
    return recipe.replace(
        data=None,
        transform=dict(zip(names, chains, strict=True)),
        mean=dict(zip(names, means, strict=True)),
    )


def _centre(chain: list[Transform], average: float) -> float:
    """The Gaussian field's mean, from the data's plain `average` on that side."""
    # That average would undo a histogram's weights or proportions. A slight one does no harm, and
    # is part of what names a store's field.
    histogram = bool(chain) and isinstance(chain[-1], NormalScore | Facies)
    return 0.0 if histogram and abs(average) > SLIGHT_MEAN else average
