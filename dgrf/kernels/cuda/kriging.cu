// The kriging sum over a `Plan` of plans.py. It is in double precision whatever the field's type,
// since the weights are large and cancel. Places are taken from the first target, so that map
// coordinates lose no digits.

#define SOURCES 128  // in a tile
#define GROUP 8      // realisations that share each evaluation of the table

struct Box {
    whole parent, level, leaf, far, near, stop, start[3], shape[3], nodes[3];
};

struct Side {
    double scale, nodes[MOST_NODES], norms[MOST_NODES];
};

// What all three kernels are given first, as SUM_PARAMETERS.
struct Sum {
    Function f;
    const double *origin, *sources, *weights;
    whole realizations;
    const whole* chosen;
    const Box* boxes;
    const Side* sides;
    double* values;  // (box, realisation, stride), on the box's nodes
    whole stride;
};

// The Lagrange basis of a side's first `count` nodes, at x.
template <int UNROLL>
INLINE void lagrange(double (&basis)[MOST_NODES], const Side& side, int count, double x) {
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

// The polynomial through `values` on a box's nodes.
static __device__ __noinline__ double polynomial(const double* values, const Box* box,
                                                 const Side* sides, Vector at) {
    const int depth = (int)box->nodes[0], height = (int)box->nodes[1], width = (int)box->nodes[2];
    double slow[MOST_NODES], middle[MOST_NODES], fast[MOST_NODES], total = 0;
    // Only the basis of the inner loop is worth its registers.
    lagrange<1>(slow, sides[0], depth, at.a);
    lagrange<1>(middle, sides[1], height, at.b);
    lagrange<MOST_NODES>(fast, sides[2], width, at.c);
#pragma unroll 1
    for (int i = 0; i < depth; i++) {
#pragma unroll 1
        for (int j = 0; j < height; j++, values += width) {
            double row = 0;
#pragma unroll
            for (int k = 0; k < MOST_NODES; k++) {
                if (k < width) row += fast[k] * values[k];
            }
            total += slow[i] * middle[j] * row;
        }
    }
    return total;
}

// Add the polynomial of box `inherited`, unless that is -1, and the sources chosen[first:stop], at
// this thread's `target`, to out[r * size] for each realisation r. Every thread of the block must
// call this, with a null `out` if it has no target.
template <class Number>
INLINE void add_sum(Number* out, whole size, const Sum& sum, Vector target, whole inherited,
                    whole first, whole stop, Vector* places, double (*shares)[SOURCES]) {
    const Vector here = sum.f.scaled(target), origin = row_of(sum.origin, 0);
    for (whole group = 0; group < sum.realizations; group += GROUP) {
        const int members = tile_length(group, sum.realizations, GROUP), mine = threadIdx.x;
        double totals[GROUP] = {};
        for (whole start = first; start < stop; start += SOURCES) {
            const int length = tile_length(start, stop, SOURCES);
            if (mine < length) {
                const whole source = sum.chosen[start + mine];
                places[mine] = sum.f.scaled(row_of(sum.sources, source) - origin);
                const double* row = sum.weights + source * sum.realizations + group;
                for (int r = 0; r < members; r++) shares[r][mine] = row[r];
            }
            __syncthreads();  // the sources are loaded
            for (int s = 0; out && s < length; s++) {
                const double value = sum.f.at(here - places[s]);
#pragma unroll
                for (int r = 0; r < GROUP; r++) {
                    if (r < members) totals[r] += shares[r][s] * value;
                }
            }
            __syncthreads();  // the sources are used up
        }
#pragma unroll
        for (int r = 0; r < GROUP; r++) {
            if (!out || r >= members) continue;
            if (inherited >= 0) {
                const whole row = inherited * sum.realizations + group + r;
                totals[r] += polynomial(sum.values + row * sum.stride, sum.boxes + inherited,
                                        sum.sides + 3 * inherited, target);
            }
            out[(group + r) * size] = (Number)(out[(group + r) * size] + totals[r]);
        }
    }
}

#define SUM_PARAMETERS                                                                           \
    const Cubic* pieces, whole count, whole first, const double* metric, const double* origin,   \
    const double* sources, const double* weights, whole realizations, const whole* chosen,       \
    const Box* boxes, const Side* sides, double* values, whole stride

#define BEGIN_SUM                                                                                \
    __shared__ Vector places[SOURCES];                                                           \
    __shared__ double shares[GROUP][SOURCES];                                                    \
    const Sum sum = {{pieces, count, first, metric}, origin, sources, weights, realizations,     \
                     chosen, boxes, sides, values, stride}

// One level of the tree, whose boxes start at `base`: a thread for each node of each box.
LARGE_KERNEL radial_sum_nodes(SUM_PARAMETERS, whole base) {
    BEGIN_SUM;
    const whole blocks = (stride + THREADS - 1) / THREADS, b = base + blockIdx.x / blocks;
    const whole n = blockIdx.x % blocks * THREADS + threadIdx.x, *nodes = boxes[b].nodes;
    const bool inside = n < nodes[0] * nodes[1] * nodes[2];
    const Side* own = sides + 3 * b;
    const Vector node =
        node_of(inside ? n : 0, own[0].nodes, own[1].nodes, own[2].nodes, nodes[1], nodes[2]);
    add_sum(inside ? values + b * realizations * stride + n : nullptr, stride, sum, node,
            boxes[b].parent, boxes[b].far, boxes[b].near, places, shares);
}

// A thread's leaf, and which of its targets it has. `leaves` are rows of (first block, box).
struct Share {
    whole box, target;
    bool inside;
};

INLINE Share share_of(const Box* boxes, const whole* leaves, whole count) {
    whole low = 0;
    for (whole high = count; high - low > 1;) {
        const whole middle = (low + high) / 2;
        if (leaves[2 * middle] <= blockIdx.x) low = middle;
        else high = middle;
    }
    const whole box = leaves[2 * low + 1], *shape = boxes[box].shape;
    const whole n = (blockIdx.x - leaves[2 * low]) * THREADS + threadIdx.x;
    const bool inside = n < shape[0] * shape[1] * shape[2];
    return {box, inside ? n : 0, inside};
}

LARGE_KERNEL radial_sum_box(SUM_PARAMETERS, const whole* leaves, whole leaf_count, real* out,
                            const double* slow, const double* middle, const double* fast,
                            whole depth, whole height, whole width) {
    BEGIN_SUM;
    const Share own = share_of(boxes, leaves, leaf_count);
    const Box& box = boxes[own.box];
    const whole i = box.start[0] + own.target / box.shape[2] / box.shape[1];
    const whole j = box.start[1] + own.target / box.shape[2] % box.shape[1];
    const whole k = box.start[2] + own.target % box.shape[2];
    add_sum(own.inside ? out + (i * height + j) * width + k : nullptr, depth * height * width, sum,
            Vector{slow[i], middle[j], fast[k]} - row_of(origin, 0), stride ? own.box : -1,
            box.near, box.stop, places, shares);
}

LARGE_KERNEL radial_sum_points(SUM_PARAMETERS, const whole* leaves, whole leaf_count, real* out,
                               const double* points, const whole* labels, whole size) {
    BEGIN_SUM;
    const Share own = share_of(boxes, leaves, leaf_count);
    const Box& box = boxes[own.box];
    const whole p = labels[box.start[2] + own.target];
    add_sum(own.inside ? out + p : nullptr, size, sum, row_of(points, p) - row_of(origin, 0),
            stride ? own.box : -1, box.near, box.stop, places, shares);
}
