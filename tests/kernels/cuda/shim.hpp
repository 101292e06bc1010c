// Enough of CUDA to run the kernels' own source on a CPU.
//
// Blocks run one after another, in the order given, so shared memory is a static. Each thread of a
// block is a fibre that runs alone until its next barrier.
// That schedule forgives nothing: without a barrier, the first thread reads a tile that nobody has
// filled, or refills one that nobody has read.

#include <stddef.h>
#include <ucontext.h>

#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define __syncthreads() shim::barrier(__LINE__)

struct Index {
    unsigned x, y, z;
};
static Index threadIdx, blockIdx, blockDim;

// <math.h> would take longer to compile than most modules do.
extern "C" double sin(double), cos(double), sqrt(double), rint(double), fmax(double, double);
#define M_PI 3.14159265358979323846

inline double sinpi(double x) { return sin(M_PI * x); }
inline double cospi(double x) { return cos(M_PI * x); }
inline float sinpif(float x) { return (float)sin(M_PI * x); }
inline float cospif(float x) { return (float)cos(M_PI * x); }

static long long multiply_adds;
#define fma(a, b, c) (multiply_adds++, __builtin_fma(a, b, c))

// Like NVRTC, the compiler is free to fuse any other product and sum.
inline double __dmul_rn(double a, double b) {
    volatile double product = a * b;
    return product;
}
inline double __dadd_rn(double a, double b) {
    volatile double sum = a + b;
    return sum;
}
inline long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }
inline double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }

namespace shim {

const int MOST_THREADS = 256, STACK = 1 << 17, RETURNED = -1;

static ucontext_t fibres[MOST_THREADS];
alignas(64) static char stacks[MOST_THREADS][STACK];
static int current, stopped_at;  // the line of a barrier, or RETURNED
static bool on_fibre, idle[MOST_THREADS];  // an idle fibre can serve the next block
static void (*body)();
static void** arguments;

// swapcontext would make a system call at each switch, so a context only starts a fibre.
static void *scheduler[5], *places[MOST_THREADS][5];

#define SWITCH __attribute__((noipa, no_sanitize("address"))) static void
SWITCH jump(void** place) { __builtin_longjmp(place, 1); }
SWITCH leave() {
    if (!__builtin_setjmp(places[current])) jump(scheduler);
}
SWITCH go_on(bool start) {
    if (__builtin_setjmp(scheduler)) return;
    if (start) setcontext(&fibres[current]);
    jump(places[current]);
}

inline void barrier(int line) {
    stopped_at = line;
    if (on_fibre) leave();
}

inline void enter() {
    for (;; leave()) {
        idle[current] = false;
        body();
        stopped_at = RETURNED, idle[current] = true;
    }
}

inline void become(int thread) {
    current = thread;
    threadIdx = {thread % blockDim.x, thread / blockDim.x % blockDim.y,
                 thread / blockDim.x / blockDim.y};
}

inline int resume(int thread, bool start) {
    become(thread);
    start = start && !idle[thread];
    if (start) {
        getcontext(&fibres[thread]);
        fibres[thread].uc_stack = {stacks[thread], 0, STACK};
        makecontext(&fibres[thread], enter, 0);
    }
    on_fibre = true;
    go_on(start);
    on_fibre = false;
    return stopped_at;
}

// False if the threads did not all meet at the same barriers, which on a GPU may hang.
inline bool run_block(bool backwards) {
    const int threads = blockDim.x * blockDim.y * blockDim.z;
    const auto nth = [&](int n) { return backwards ? threads - 1 - n : n; };
    int meeting = resume(nth(0), true);
    if (meeting == RETURNED) {  // with no barrier to wait at, the others need no fibres
        for (int n = 1; n < threads && stopped_at == RETURNED; n++) {
            become(nth(n));
            body();
        }
        return stopped_at == RETURNED;
    }
    for (bool start = true;; start = false) {
        for (int n = 1; n < threads; n++) {
            if (resume(nth(n), start) != meeting) return false;
        }
        if (meeting == RETURNED) return true;
        meeting = resume(nth(0), false);
    }
}

// As the driver does, take each argument from its bytes.
template <class... Types, size_t... I>
void call(void (*kernel)(Types...), std::index_sequence<I...>) {
    kernel(*static_cast<Types*>(arguments[I])...);
}

template <class... Types>
void call(void (*kernel)(Types...)) {
    call(kernel, std::index_sequence_for<Types...>());
}

// Returns the number of calls of fma, or -1 as `run_block` fails.
inline long long launch(void (*kernel)(), unsigned* blocks, unsigned count, Index block,
                        void** given) {
    body = kernel, blockDim = block, arguments = given, multiply_adds = 0;
    for (unsigned n = 0; n < count; n++) {
        blockIdx = {blocks[n], 0, 0};
        if (!run_block(blocks[n] % 2)) return -1;
    }
    return multiply_adds;
}

}  // namespace shim

#define EXPORT(name)                                                                             \
    extern "C" long long launch_##name(unsigned* blocks, unsigned count, unsigned x, unsigned y, \
                                       unsigned z, void** arguments) {                           \
        return shim::launch([] { shim::call(name); }, blocks, count, {x, y, z}, arguments);      \
    }
