"""What the FFT methods share: from a filtering to an array per variable, and its values at data."""

import math
from functools import partial

import numpy as np

from dgrf.core.errors import warn
from dgrf.core.types import Array
from dgrf.lazy import Batches, Chunks, choose_chunks, fft, gather
from dgrf.methods.accuracy import Accuracy, Gauge
from dgrf.methods.base import Prior, Request
from dgrf.methods.fft.covariance_filter import CovarianceFilter
from dgrf.methods.fft.filtering import Filtering
from dgrf.methods.fft.folded_line import FoldedFiltering
from dgrf.methods.fft.law import GridLaw
from dgrf.methods.fft.off_nodes import values_at_data
from dgrf.methods.fft.spectrum_filter import SpectrumFilter
from dgrf.methods.fft.torus import Torus


def torus_for(request: Request, method: str, periodic: bool, tolerance: float) -> Torus:
    """The nodes to simulate, before padding: the grid's, and those around data outside it."""
    torus = Torus.unpadded(request.domain, request.model, method)
    if request.observed is None or periodic:
        return torus
    return torus.covering(
        torus.locate(request.observed.points), torus.reach(request.model, tolerance)
    )


def law_of(request: Request, source: CovarianceFilter | SpectrumFilter) -> GridLaw:
    on_nodes, from_spectrum = (
        partial(source.covariance_error, request.model),
        isinstance(source, SpectrumFilter),
    )
    return GridLaw(
        request.model, request.domain, source.torus, on_nodes, source.error, from_spectrum
    )


class Pipeline:
    """A filtering laid out for the current scheduler. All realisations share its filter."""

    def __init__(self, request: Request, stages: Filtering) -> None:
        self.request, self.stages, self.torus = request, stages, stages.filter.torus
        self.chunks, self.layout = _lay_out(request, stages)
        self._folded = request.domain.ndim == 1 and self.layout.rows is not None
        self._blockwise = FoldedFiltering.of(stages) if self._folded else stages
        fft.check_room(self._blockwise, self.layout)
        self._factors = fft.make_filter(f"filter-{request.name}", self._blockwise, self.layout)

    def run(
        self, label: str, noise: Array = None, stages: Filtering | None = None, single: bool = False
    ) -> Array:
        """Fields (variable, realisation, A, B, C), of all realisations or a `single` one."""
        layout = fft.SlabLayout((1,), self.layout.rows) if single else self.layout
        name, stages = f"{label}-{self.request.name}", stages or self.stages
        if not self._folded:
            return fft.apply_filter(name, stages, layout, self._factors, noise)
        folded, span = FoldedFiltering.of(stages), self.chunks[1][0]
        noise = None if noise is None else folded.fold(noise, span)
        fields = fft.apply_filter(name, folded, layout, self._factors, noise)
        return folded.unfold(fft.rechunk(fields, {2: -1, 4: max(1, span // folded.rows)}))

    def prior(self, fields: Array, gauge: Gauge, advice: str) -> Prior:
        """`gauge` has the data only if they are to be kriged. `advice` ends any warning."""
        request, torus, source = self.request, self.torus, self.stages.filter
        at_data = None

        def measured() -> tuple[GridLaw, Accuracy]:
            law = law_of(request, source)
            law = law if gauge.observed is None else law.for_data(gauge)
            return law, gauge.measure(law, advice, law.noise_floor)

        # The law's stencils hold the torus, whose nodes may differ even for equal periods.
        design = torus.start, torus.count, torus.period, source.rows, *source.report.items()
        settings = design, gauge.periodic, gauge.observed is None, advice
        law, accuracy = request.once(settings, measured)
        if gauge.observed is not None:
            if gauge.periodic:
                warn("Kriging is not periodic, so the conditioned field does not wrap exactly.")

            def read(variables: np.ndarray, nodes: np.ndarray) -> Batches:
                picks = np.zeros((len(nodes), 4), int)
                picks[:, 0], picks[:, 1:][:, torus.slots] = variables, nodes
                return gather(f"nodes-{request.name}", fields.swapaxes(0, 1), picks)

            assert law.stencils is not None
            at_data = values_at_data(request, law.stencils, read, fields.chunks[1])
        window: list[int | slice] = [0, 0, 0]
        for slot, start, size in zip(
            torus.slots, torus.start, request.domain.shape[::-1], strict=True
        ):
            window[slot] = slice(-start, size - start)
        return Prior(
            self.chunks,
            arrays=[fft.variable(fields, v, tuple(window)) for v in range(request.model.variables)],
            at_data=at_data,
            noise_floor=law.noise_floor,
            working_bytes=fft.task_bytes(self._blockwise, self.layout),
            report={"padded_size": list(torus.period)} | source.report,
            accuracy=accuracy,
        )


def _lay_out(request: Request, stages: Filtering) -> tuple[Chunks, fft.SlabLayout]:
    sizes, cells = request.sizes, math.prod(stages.period) * stages.variables
    first, *others = request.domain.dims
    # A line's slabs are ranges of its nodes.
    plane = cells // stages.period[0 if others else 2]
    whole, rows = fft.fits_one_task(stages), max(1, fft.BLOCK // plane)
    automatic = dict.fromkeys(others, -1) | {first: -1 if whole else rows}
    # Batches of one size, and a multiple of four of them, leave no thread idle at the end.
    batches = 4 * math.ceil(request.realizations / max(1, fft.BLOCK // cells) / 4)
    automatic["realization"] = math.ceil(request.realizations / batches)
    wanted = request.chunks_by_dimension
    given = {dim: size for dim, size in wanted.items() if size != "auto"}
    chunks = choose_chunks(automatic | given, sizes, {}, fft.BLOCK)
    if whole and len(chunks[1]) == 1:
        return chunks, fft.SlabLayout(chunks[0], None)
    rows = min(rows, chunks[1][0])
    if not others:
        rows = max(1, rows // FoldedFiltering.of(stages).period[2])
    return chunks, fft.SlabLayout(chunks[0], rows)
