/* SCARF3D's C and C++ interfaces, served by dgrf. They follow section 3.1 of SCARF3D's manual.
 *
 * Link with -lscarf3df, or define DOUBLE_PREC and link with -lscarf3d. Every rank of
 * MPI_COMM_WORLD makes the same calls, between MPI_Init and MPI_Finalize. A fault prints one line
 * and ends the program through MPI_Abort, since these functions have no way to report it.
 *
 * Vectors are in (x, y, z) order, indices count from 1, and x is fastest in a field.
 */
#ifndef SCARF3D_H
#define SCARF3D_H

#ifdef DOUBLE_PREC
typedef double real;
#define SCARF_PRECISION scarf_in_double_precision_needs_lscarf3d
#else
typedef float real;
#define SCARF_PRECISION scarf_in_single_precision_needs_lscarf3df
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* With the library of the other precision, a program fails to link instead of reading nonsense. */
extern const int SCARF_PRECISION;
#ifdef __GNUC__
static const int *const scarf_precision_check __attribute__((used)) = &SCARF_PRECISION;
#endif

/* Every default is 0 or NULL. */
struct scarf_opt {
    int method; /* 0 FIM, 1 SRM */
    real hurst; /* needed for acf = 0 */
    real ds;    /* on scattered nodes: half the shortest wavelength, if that is not dh */
    real dh;    /* on a Cartesian mesh: the step at which the field is sampled, if that is not ds */
    real *poi;  /* the coordinates of one point after those of another */
    int npoi;
    real mute, taper;
    int rescale, pad;
    real *nc, *fc;           /* the model's near and far corner */
    real alpha, beta, gamma; /* degrees about z, y and x */
};

void scarf_opt_init(struct scarf_opt *var);

/* Node i lies at (i - 1)·ds. A rank with no nodes gives fe = fs - 1. `var` may be NULL. */
void scarf_cart_initialize(const int nd, const int fs[], const int fe[], const real ds,
                           const int acf, const real cl[], const real sigma, struct scarf_opt *var);
/* The coordinates are copied. `z` is not read if nd is 2. */
void scarf_nocart_initialize(const int nd, const int npts, const real *x, const real *y,
                             const real *z, const real dh, const int acf, const real cl[],
                             const real sigma, struct scarf_opt *var);

/* `stats` gets 8 values: flags for too small a domain and too large a step, the whole field's
 * standard deviation and its mean, and four zeros. */
void scarf_execute(const int seed, real *field, real stats[]);

/* `npts` is the size of the whole mesh. The first two functions are the same. */
void scarf_io_vol(const int nd, const int npts[], const real *field, const char fname[],
                  const int *nwriters);
void scarf_io_one(const int nd, const int npts[], const real *field, const char fname[],
                  const int *nwriters);
void scarf_io_slice(const int npts[], const char axis[], const int plane, const real *field,
                    const char fname[]);

void scarf_finalize(void);

/* An addition of dgrf's: the table of the spectrum for acf = 2, in place of $DGRF_SPECTRUM. */
void scarf_set_spectrum(const char fname[]);

/* For the C++ class alone. A session lasts from an initialisation to its finalisation. */
extern struct scarf_opt scarf_class_options;
long scarf_session(void);

#ifdef __cplusplus
}

enum scarf_algorithm { fim, srm };

namespace Scarf3D {

using ::fim;
using ::srm;

/* Set these before making an Initialize. They stay set for the next one. */
static scarf_opt &options = scarf_class_options;
static scarf_opt &option = options; /* as the manual spells it */

template <int method = fim>
class Initialize {
public:
    Initialize(const int nd, const int fs[], const int fe[], const real ds, const int acf,
               const real cl[], const real sigma)
    {
        scarf_opt chosen = with_method();
        scarf_cart_initialize(nd, fs, fe, ds, acf, cl, sigma, &chosen);
        session = scarf_session();
    }

    Initialize(const int nd, const int npts, const real *x, const real *y, const real *z,
               const real dh, const int acf, const real cl[], const real sigma)
    {
        scarf_opt chosen = with_method();
        scarf_nocart_initialize(nd, npts, x, y, z, dh, acf, cl, sigma, &chosen);
        session = scarf_session();
    }

    /* The manual lets a program call this itself, so it may run twice, even after the next
     * object is made. */
    ~Initialize()
    {
        if (session == scarf_session()) scarf_finalize();
    }

    Initialize(const Initialize &) = delete;
    Initialize(Initialize &&other) : session(other.session) { other.session = -1; }

    void execute(const int seed, real *field, real stats[]) { scarf_execute(seed, field, stats); }

    void io(const int nd, const int npts[], const real *field, const char fname[],
            const int *nwriters = nullptr)
    {
        scarf_io_vol(nd, npts, field, fname, nwriters);
    }

    void io(const int npts[], const char axis[], const int plane, const real *field,
            const char fname[])
    {
        scarf_io_slice(npts, axis, plane, field, fname);
    }

private:
    static scarf_opt with_method()
    {
        scarf_opt chosen = option;
        chosen.method = method;
        return chosen;
    }

    volatile long session; /* so that it outlasts the first run of the destructor */
};

} /* namespace Scarf3D */
#endif

#endif
