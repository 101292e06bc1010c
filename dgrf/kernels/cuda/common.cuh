// What all kernels share. source.py defines `real`, THREADS, SHIFT and MOST_NODES before this.
// Nothing is included, so NVRTC needs no headers, and CuPy wants the text in ASCII on any locale.

// Sizes and offsets are 64-bit throughout. Only places within a tile or a line are `int`.
typedef long long whole;

struct alignas(2 * sizeof(real)) Complex {
    real re, im;
};

#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS)
// The same, with registers rationed so that two blocks fit a multiprocessor.
#define LARGE_KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 2)
#define INLINE __device__ __forceinline__

INLINE whole thread_number() { return (whole)blockIdx.x * blockDim.x + threadIdx.x; }

// How many of `total` items a tile of `size` holds, if it starts at `first`.
INLINE int tile_length(whole first, whole total, int size) {
    return total - first < size ? (int)(total - first) : size;
}

// Whole turns are dropped in double precision, so that a float need only hold the rest.
INLINE real half_turns(double turns) { return 2 * (real)(turns - rint(turns)); }

INLINE float cosine(float half_turns) { return cospif(half_turns); }
INLINE double cosine(double half_turns) { return cospi(half_turns); }
INLINE float sine(float half_turns) { return sinpif(half_turns); }
INLINE double sine(double half_turns) { return sinpi(half_turns); }
