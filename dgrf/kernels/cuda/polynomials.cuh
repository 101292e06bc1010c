// The polynomial through values on the nodes of a box, by Lagrange's formula along each axis:
//
//     p(x, y, z) = sum_i L_i(x) sum_j M_j(y) sum_k N_k(z) values[i, j, k]

#define ROWS 32  // of a grid, that pass through shared memory at a time

struct Side {
    double scale, nodes[MOST_NODES], norms[MOST_NODES];
};

// A box's sides, and how many nodes each has.
struct Nodes {
    const Side* sides;
    const whole* counts;
};

// Targets on a grid: axis a has shape[a] of them, at axes[a][n] - origin[a].
struct Lattice {
    const double* axes[3];
    const whole* shape;
    double origin[3];
};

// The Lagrange basis of a side's first `count` nodes, at x.
template <int UNROLL>
INLINE void lagrange(double* basis, const Side& side, int count, double x) {
    double before = 1, after = 1;
#pragma unroll UNROLL
    for (int j = 0; j < MOST_NODES; j++) {
        basis[j] = before * side.norms[j];
        if (j < count) before *= (x - side.nodes[j]) * side.scale;
    }
#pragma unroll UNROLL
    for (int j = MOST_NODES - 1; j >= 0; j--) {
        basis[j] *= after;
        if (j < count) after *= (x - side.nodes[j]) * side.scale;
    }
}

// The sum of basis[n] * values[n * step] over the first `count` nodes.
INLINE double combined(const double* basis, const double* values, int count, int step) {
    double total = 0;
#pragma unroll
    for (int n = 0; n < MOST_NODES; n++) {
        if (n < count) total = fma(basis[n], values[n * step], total);
    }
    return total;
}

// At one scattered point, which takes every term.
INLINE double polynomial_at(const double* values, Nodes nodes, Vector at) {
    const int depth = (int)nodes.counts[0], height = (int)nodes.counts[1];
    const int width = (int)nodes.counts[2];
    double slow[MOST_NODES], middle[MOST_NODES], fast[MOST_NODES], total = 0;
    // Only the basis of the inner loop is worth its registers.
    lagrange<1>(slow, nodes.sides[0], depth, at.a);
    lagrange<1>(middle, nodes.sides[1], height, at.b);
    lagrange<MOST_NODES>(fast, nodes.sides[2], width, at.c);
#pragma unroll 1
    for (int i = 0; i < depth; i++) {
#pragma unroll 1
        for (int j = 0; j < height; j++, values += width) {
            total += slow[i] * middle[j] * combined(fast, values, width, 1);
        }
    }
    return total;
}

// At target first + threadIdx.x of a lattice, axis by axis. The block reduces the values to a plane
// for each plane of its targets, and that to a line for each row, so a target sums only one line.
// Every thread of the block must call this.
INLINE double polynomial_on(const double* values, Nodes nodes, const Lattice& grid, whole first) {
    __shared__ double bases[1 + ROWS][MOST_NODES];  // of a plane, then of its rows
    __shared__ double plane[MOST_NODES * MOST_NODES], lines[ROWS][MOST_NODES];
    const int depth = (int)nodes.counts[0], height = (int)nodes.counts[1];
    const int width = (int)nodes.counts[2], mine = threadIdx.x;
    const whole down = grid.shape[1], across = grid.shape[2], size = grid.shape[0] * down * across;
    if (first >= size) return 0;
    // Rows are counted through all planes.
    const whole own_row = (first + mine) / across;
    const whole stop = (first + tile_length(first, size, THREADS) - 1) / across + 1;
    double total = 0;
    for (whole row = first / across; row < stop;) {
        const whole i = row / down, j = row % down;
        const int rows = tile_length(row, stop < (i + 1) * down ? stop : (i + 1) * down, ROWS);
        if (mine <= rows) {
            const int a = mine ? 1 : 0;
            const double at = grid.axes[a][a ? j + mine - 1 : i] - grid.origin[a];
            lagrange<1>(bases[mine], nodes.sides[a], a ? height : depth, at);
        }
        __syncthreads();  // the bases are ready
        if (mine < height * width) {
            plane[mine] = combined(bases[0], values + mine, depth, height * width);
        }
        __syncthreads();  // the plane is ready
        for (int n = mine; n < rows * width; n += THREADS) {
            const int r = n / width, k = n % width;
            lines[r][k] = combined(bases[1 + r], plane + k, height, width);
        }
        __syncthreads();  // the lines are ready, and two barriers pass before they are refilled
        if (row <= own_row && own_row < row + rows) {
            double fast[MOST_NODES];
            const double at = grid.axes[2][(first + mine) % across] - grid.origin[2];
            lagrange<1>(fast, nodes.sides[2], width, at);  // unrolled, it would spill registers
            total = combined(fast, lines[own_row - row], width, 1);
        }
        row += rows;
    }
    return total;
}
