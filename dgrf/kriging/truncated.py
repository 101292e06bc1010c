"""Draws from a Gaussian in a box:  density ∝ exp(-|A·x + c|² / 2)  for  lower < x < upper.

Gibbs sampling moves one value at a time, and along a well each is held fast by its neighbours. This
chain moves along directions in which the truncated Gaussian is nearly independent instead:

1. The box's walls are replaced by the barrier -Σ log(distance to a wall). The least of the energy
   is the chain's start, and the barrier's curvature there is a diagonal matrix T.
2. The directions are the columns of G⁻¹, where GᵀG ≈ AᵀA + T and G is lower triangular. With x
   ordered from coarse to fine, they are bumps of all widths that fade where a wall is near.
3. A sweep makes one step of slice sampling (Neal 2003, Annals of Statistics 31) along each.

Any directions leave the law exact; good ones only make the chain quick. A step's length is made of
random numbers alone, and x decides only whether it is taken. So round-off is never magnified, and
processors agree unless a trial falls within round-off of a slice's edge.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

from dgrf.core.parallel import for_each
from dgrf.core.random import Stream
from dgrf.kernels.plain.twins import compiled

_FAR = 1e30  # stands for infinity, which compiled loops do not know
# A direction ends where it is this small beside what a value can move on its own.
_NEGLIGIBLE = 0.01
# Smooth models need caution in an incomplete factor, which shortens the directions.
_CAUTIONS = (0.0, 0.01, 0.1, 0.3, 1.0)
_MOST_NEWTON_STEPS = 100  # most problems take one or two dozen
# The sweeps for a draw double from the first number, until trial chains agree.
_FIRST_SWEEPS, _MOST_SWEEPS = 32, 4096
_MOST_WORK = 2**32  # multiplications for one draw, which take some seconds
AGREED = 1.1  # the customary limit of R̂

_sweep, _sparse_inverse = compiled("truncated.sweep"), compiled("truncated.sparse_inverse")
_incomplete_factor = compiled("truncated.incomplete_factor")
_solve_factored = compiled("truncated.solve_factored")


@dataclass
class Chain:
    x: np.ndarray
    white: np.ndarray  # A·x + c
    key: np.uint64
    sweeps: int = 0


class TruncatedGaussian:
    """`matrix` is A, a lower triangle with every diagonal entry stored, and `offset` is c."""

    def __init__(
        self, matrix: sparse.csr_array, offset: np.ndarray, bounds: np.ndarray, threads: int
    ) -> None:
        self._bounds = np.ascontiguousarray(bounds.clip(-_FAR, _FAR))
        energy = _Energy(matrix, offset)
        self._start, walls = energy.centre(bounds)
        self._white = matrix @ self._start + offset
        directions, images = energy.directions(walls)
        self._moves = parts(directions), parts(images), images.power(2).sum(axis=0)
        self.nbytes = 12 * (directions.nnz + images.nnz)
        self.sweeps, self.r_hat = self._tried(_MOST_WORK / (directions.nnz + images.nnz), threads)

    def chain(self, stream: Stream) -> Chain:
        return Chain(self._start.copy(), self._white.copy(), stream.key())

    def advance(self, chain: Chain, sweeps: int) -> np.ndarray:
        """The chain's x after so many more sweeps."""
        for number in range(chain.sweeps, chain.sweeps + sweeps):
            _sweep(chain.x, chain.white, self._bounds, *self._moves, chain.key, number)
        chain.sweeps += sweeps
        return chain.x.copy()

    def _tried(self, affordable: float, threads: int) -> tuple[int, float]:
        """The sweeps that a draw needs, and the largest R̂ among the values with that many.

        Trial chains run four times as long as a draw. R̂ compares their last three quarters, with
        each other and across chains (Gelman and Rubin 1992, Statistical Science 7).
        """
        size = len(self._start)
        # With few values it takes more chains to notice a slow one.
        count = int(np.clip(1500 // size, 3, 16))
        chains = [self.chain(Stream(0).child("trial", i)) for i in range(count)]
        sums = np.zeros((len(chains), 4, 2, size))  # of x and x², by quarter
        sweeps, fresh = _FIRST_SWEEPS, range(4)

        def run(i: int) -> None:
            for quarter in fresh:
                for _ in range(sweeps):
                    x = self.advance(chains[i], 1) - self._start
                    sums[i, quarter] += x, x * x

        while True:
            for_each(run, range(len(chains)), threads)
            means, squares = sums[:, 1:].reshape(-1, 2, size).swapaxes(0, 1) / sweeps
            within = (squares - means**2).mean(axis=0).clip(min=1e-300)
            r_hat = float(np.sqrt(1 + (means.var(axis=0, ddof=1) / within).max()))
            if r_hat <= AGREED or 2 * sweeps > min(_MOST_SWEEPS, affordable):
                return sweeps, r_hat
            sums[:, :2], sums[:, 2:] = sums[:, ::2] + sums[:, 1::2], 0
            sweeps, fresh = 2 * sweeps, range(2, 4)


class _Energy:
    """|A·x + c|² / 2, and what a barrier makes of it. A full triangle is left to LAPACK."""

    def __init__(self, matrix: sparse.csr_array, offset: np.ndarray) -> None:
        self._matrix, self._offset, self._size = matrix, offset, len(offset)
        self._diagonal = matrix.power(2).sum(axis=0)
        self._full = matrix.toarray() if 4 * matrix.nnz > self._size**2 else None
        self._hessian = None if self._full is None else self._full.T @ self._full

    def centre(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least energy with the barrier, and T there, by primal-dual Newton steps."""
        sites, sides = np.nonzero(np.isfinite(bounds))
        inward, walls = 1.0 - 2 * sides, bounds[sites, sides]
        margin = np.minimum(np.diff(bounds)[:, 0] / 2, 1.0)
        x = np.clip(0.0, bounds[:, 0] + margin, bounds[:, 1] - margin)
        forces = 1 / (inward * (x[sites] - walls))
        for _ in range(_MOST_NEWTON_STEPS):
            gaps = (inward * (x[sites] - walls)).clip(min=1e-15)
            curvature = np.bincount(sites, forces / gaps, self._size)
            downhill = np.bincount(sites, inward / gaps, self._size)
            downhill -= self._matrix.T @ (self._matrix @ x + self._offset)
            step = self._solve(curvature, downhill)
            widening = inward * step[sites] / gaps
            growth = 1 / (gaps * forces) - 1 - widening
            # Neither a gap nor a force may lose more than nine tenths.
            x += step * 0.9 / max(0.9, -widening.min())
            forces *= 1 + growth * 0.9 / max(0.9, -growth.min())
            # The next step would be the square of this one, which is round-off.
            if max(np.abs(widening).max(), np.abs(growth).max()) < 1e-7:
                break
        return x, np.bincount(sites, np.abs(x[sites] - walls).clip(min=1e-15) ** -2, self._size)

    def directions(self, curvature: np.ndarray) -> tuple[sparse.csc_array, sparse.csc_array]:
        """The columns d of G⁻¹, and their images A·d."""
        least = _NEGLIGIBLE / np.sqrt(self._diagonal + curvature)
        if self._full is None:
            found = _sparse_inverse(parts(self._incomplete(curvature).tocsc()), least)
            directions = sparse.csc_array(found[::-1], shape=self._matrix.shape)
            return directions, self._matrix.tocsc() @ directions
        inverse = scipy.linalg.lapack.dtrtri(self._reversed_factor(curvature))[0][::-1, ::-1]
        inverse[np.tril(np.abs(inverse) < least[:, None], -1)] = 0
        return sparse.csc_array(inverse), sparse.csc_array(self._full @ inverse)

    def _solve(self, curvature: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(AᵀA + T)⁻¹·values."""
        matrix = self._matrix
        if self._full is not None:
            factor = self._reversed_factor(curvature)
            return scipy.linalg.cho_solve((factor, False), values[::-1], check_finite=False)[::-1]
        rows = parts(self._incomplete(curvature))
        product, guess = (
            sparse.linalg.LinearOperator(matrix.shape, function, dtype=float)
            for function in (
                lambda v: matrix.T @ (matrix @ v) + curvature * v,
                lambda v: _solve_factored(rows, v),
            )
        )
        return sparse.linalg.cg(product, values, rtol=1e-8, maxiter=200, M=guess)[0]

    def _reversed_factor(self, curvature: np.ndarray) -> np.ndarray:
        """G, with its rows and columns from last to first."""
        whole = self._hessian + np.diag(curvature)
        return scipy.linalg.cholesky(whole[::-1, ::-1], check_finite=False)

    def _incomplete(self, curvature: np.ndarray) -> sparse.csr_array:
        factor = self._matrix.copy()
        for caution in _CAUTIONS:
            factor.data = _incomplete_factor(parts(self._matrix), curvature, caution)
            if factor.data.size:
                break
        else:
            raise np.linalg.LinAlgError("not positive definite")
        return factor


def parts(matrix: sparse.csr_array | sparse.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As the loops take it. SciPy sorts a matrix in place when it likes, so do that first."""
    matrix.sort_indices()
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
