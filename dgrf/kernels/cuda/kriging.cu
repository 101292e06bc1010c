// The kriging sum over a `Plan` of plans.py. It is in double precision whatever the field's type,
// since the weights are large and cancel. Places are taken from the first target, so that map
// coordinates lose no digits.

#define SOURCES 128  // in a tile
#define GROUP 8      // realisations that share each evaluation of the table

struct Box {
    whole parent, level, leaf, far, near, stop, start[3], shape[3], nodes[3];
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

// Add the polynomial of box `inherited`, unless that is -1, and the sources chosen[first:stop], at
// this thread's `target`, to out[r * size] for each realisation r. `polynomial(values, nodes)`
// evaluates it there. Every thread of the block must call this, with a null `out` if it has no
// target.
template <class Number, class Polynomial>
INLINE void add_sum(Number* out, whole size, const Sum& sum, Vector target, whole inherited,
                    Polynomial polynomial, whole first, whole stop, Vector* places,
                    double (*shares)[SOURCES]) {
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
#pragma unroll 1
        for (int r = 0; r < members; r++) {
            double total = totals[0];
#pragma unroll
            for (int n = 1; n < GROUP; n++) totals[n - 1] = totals[n];  // registers take no index
            if (inherited >= 0) {
                const whole row = inherited * sum.realizations + group + r;
                const Nodes nodes = {sum.sides + 3 * inherited, sum.boxes[inherited].nodes};
                total += polynomial(sum.values + row * sum.stride, nodes);
            }
            if (out) out[(group + r) * size] = (Number)(out[(group + r) * size] + total);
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

// The two ways to evaluate a polynomial at a thread's target.
struct OnLattice {
    Lattice grid;
    whole first;  // the target of the block's first thread

    INLINE double operator()(const double* values, Nodes nodes) const {
        return polynomial_on(values, nodes, grid, first);
    }
};

struct AtPoint {
    Vector target;
    bool inside;

    INLINE double operator()(const double* values, Nodes nodes) const {
        return inside ? polynomial_at(values, nodes, target) : 0;
    }
};

// One level of the tree, whose boxes start at `base`: a thread for each node of each box.
LARGE_KERNEL radial_sum_nodes(SUM_PARAMETERS, whole base) {
    BEGIN_SUM;
    const whole blocks = (stride + THREADS - 1) / THREADS, b = base + blockIdx.x / blocks;
    const whole n = blockIdx.x % blocks * THREADS + threadIdx.x, *nodes = boxes[b].nodes;
    const bool inside = n < nodes[0] * nodes[1] * nodes[2];
    const Side* own = sides + 3 * b;
    const Vector node =
        node_of(inside ? n : 0, own[0].nodes, own[1].nodes, own[2].nodes, nodes[1], nodes[2]);
    const OnLattice parents = {{{own[0].nodes, own[1].nodes, own[2].nodes}, nodes, {0, 0, 0}},
                               n - threadIdx.x};
    add_sum(inside ? values + b * realizations * stride + n : nullptr, stride, sum, node,
            boxes[b].parent, parents, boxes[b].far, boxes[b].near, places, shares);
}

// A thread's leaf, and which of its targets it has. `leaves` are rows of (first block, box).
struct Share {
    whole box, first, target;  // `first` is the target of the block's first thread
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
    return {box, n - threadIdx.x, inside ? n : 0, inside};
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
    const OnLattice far = {{{slow + box.start[0], middle + box.start[1], fast + box.start[2]},
                            box.shape,
                            {origin[0], origin[1], origin[2]}},
                           own.first};
    add_sum(own.inside ? out + (i * height + j) * width + k : nullptr, depth * height * width, sum,
            Vector{slow[i], middle[j], fast[k]} - row_of(origin, 0), stride ? own.box : -1, far,
            box.near, box.stop, places, shares);
}

LARGE_KERNEL radial_sum_points(SUM_PARAMETERS, const whole* leaves, whole leaf_count, real* out,
                               const double* points, const whole* labels, whole size) {
    BEGIN_SUM;
    const Share own = share_of(boxes, leaves, leaf_count);
    const Box& box = boxes[own.box];
    const whole p = labels[box.start[2] + own.target];
    const Vector target = row_of(points, p) - row_of(origin, 0);
    add_sum(own.inside ? out + p : nullptr, size, sum, target, stride ? own.box : -1,
            AtPoint{target, own.inside}, box.near, box.stop, places, shares);
}
