! SCARF3D's Fortran interface, served by dgrf through scarf3d.h. It follows section 3.1.4 of
! SCARF3D's manual.

! The procedures' module is named for its precision. So with the library of the other precision, a
! program fails to link instead of reading nonsense.
#ifdef DOUBLE_PREC
#define PROCEDURES scarf_in_double_precision
#define REAL_KIND c_double
#else
#define PROCEDURES scarf_in_single_precision
#define REAL_KIND c_float
#endif

module m_scarflib_common
  use, intrinsic :: iso_c_binding, only: c_int, c_float, c_double
  implicit none
  private
  integer, parameter, public :: f_int = c_int, f_dble = c_double
  integer, parameter, public :: f_real = REAL_KIND, c_real = REAL_KIND
end module

module PROCEDURES
  use, intrinsic :: iso_c_binding
  use m_scarflib_common
  implicit none
  private
  public :: scarf_initialize, scarf_execute, scarf_io, scarf_finalize, scarf_set_spectrum

  interface scarf_initialize
    module procedure cartesian, scattered
  end interface

  interface scarf_execute
    module procedure execute_1, execute_2, execute_3
  end interface

  interface scarf_io
    module procedure volume_1, volume_2, volume_3, slice_1, slice_3
  end interface

  enum, bind(c) ! as in ranks.h
    enumerator :: in_initialize, in_execute, in_volume, in_slice
  end enum

  type, bind(c) :: scarf_opt
    integer(c_int) :: method = 0
    real(c_real) :: hurst = 0, ds = 0, dh = 0
    type(c_ptr) :: poi = c_null_ptr
    integer(c_int) :: npoi = 0
    real(c_real) :: mute = 0, taper = 0
    integer(c_int) :: rescale = 0, pad = 0
    type(c_ptr) :: nc = c_null_ptr, fc = c_null_ptr
    real(c_real) :: alpha = 0, beta = 0, gamma = 0
  end type

  ! Contiguous copies of the optional arrays, for a scarf_opt to point to.
  type :: copies
    real(c_real), allocatable :: poi(:, :), nc(:), fc(:)
  end type

  interface
    subroutine c_cartesian(nd, fs, fe, ds, acf, cl, sigma, var) &
        bind(c, name="scarf_cart_initialize")
      import
      integer(c_int), value :: nd, acf
      integer(c_int), intent(in) :: fs(*), fe(*)
      real(c_real), value :: ds, sigma
      real(c_real), intent(in) :: cl(*)
      type(scarf_opt), intent(in) :: var
    end subroutine

    subroutine c_scattered(nd, npts, x, y, z, dh, acf, cl, sigma, var) &
        bind(c, name="scarf_nocart_initialize")
      import
      integer(c_int), value :: nd, npts, acf
      real(c_real), intent(in) :: x(*), y(*), z(*), cl(*)
      real(c_real), value :: dh, sigma
      type(scarf_opt), intent(in) :: var
    end subroutine

    subroutine c_execute(seed, field, stats) bind(c, name="scarf_execute")
      import
      integer(c_int), value :: seed
      real(c_real), intent(out) :: field(*), stats(*)
    end subroutine

    subroutine c_volume(nd, npts, field, fname, nwriters) bind(c, name="scarf_io_vol")
      import
      integer(c_int), value :: nd
      integer(c_int), intent(in) :: npts(*), nwriters
      real(c_real), intent(in) :: field(*)
      character(kind=c_char), intent(in) :: fname(*)
    end subroutine

    subroutine c_slice(npts, axis, plane, field, fname) bind(c, name="scarf_io_slice")
      import
      integer(c_int), intent(in) :: npts(*)
      character(kind=c_char), intent(in) :: axis(*), fname(*)
      integer(c_int), value :: plane
      real(c_real), intent(in) :: field(*)
    end subroutine

    subroutine scarf_finalize() bind(c)
    end subroutine

    subroutine c_set_spectrum(fname) bind(c, name="scarf_set_spectrum")
      import
      character(kind=c_char), intent(in) :: fname(*)
    end subroutine

    subroutine c_refuse(during, message) bind(c, name="scarf_refuse")
      import
      integer(c_int), value :: during
      character(kind=c_char), intent(in) :: message(*)
    end subroutine

    subroutine c_check_shape(during, axes, sides) bind(c, name="scarf_check_shape")
      import
      integer(c_int), value :: during, axes
      integer(c_int64_t), intent(in) :: sides(*)
    end subroutine
  end interface

contains

  subroutine cartesian(fs, fe, ds, acf, cl, sigma, method, hurst, dh, poi, mute, taper, rescale, &
                       pad, nc, fc, alpha, beta, gamma)
    integer(f_int), intent(in) :: fs(:), fe(:), acf
    real(f_real), intent(in) :: ds, cl(:), sigma
    integer(f_int), intent(in), optional :: method, rescale, pad
    real(f_real), intent(in), optional :: hurst, dh, poi(:, :), mute, taper, nc(:), fc(:)
    real(f_real), intent(in), optional :: alpha, beta, gamma
    type(scarf_opt) :: var
    type(copies), target :: kept

    call require(size(fs) == size(cl) .and. size(fe) == size(cl), in_initialize, &
                 "fs, fe and cl must all have 2 elements, or all have 3.")
    call gather(var, kept, size(cl), method, hurst, poi, mute, taper, rescale, pad, nc, fc, alpha, &
                beta, gamma)
    if (present(dh)) var%dh = dh
    call c_cartesian(size(cl, kind=c_int), fs, fe, ds, acf, cl, sigma, var)
  end subroutine

  subroutine scattered(dh, acf, cl, sigma, x, y, z, method, hurst, ds, poi, mute, taper, rescale, &
                       pad, nc, fc, alpha, beta, gamma)
    real(f_real), intent(in) :: dh, cl(:), sigma, x(:), y(:)
    integer(f_int), intent(in) :: acf
    integer(f_int), intent(in), optional :: method, rescale, pad
    real(f_real), intent(in), optional :: z(:), hurst, ds, poi(:, :), mute, taper, nc(:), fc(:)
    real(f_real), intent(in), optional :: alpha, beta, gamma
    type(scarf_opt) :: var
    type(copies), target :: kept

    call require(size(cl) == merge(3, 2, present(z)), in_initialize, &
                 "cl must have 3 elements if z is given, and 2 if it is not.")
    call require(size(y) == size(x), in_initialize, "x and y must have the same size.")
    call gather(var, kept, size(cl), method, hurst, poi, mute, taper, rescale, pad, nc, fc, alpha, &
                beta, gamma)
    if (present(ds)) var%ds = ds
    if (present(z)) then
      call require(size(z) == size(x), in_initialize, "x and z must have the same size.")
      call c_scattered(3_c_int, size(x, kind=c_int), x, y, z, dh, acf, cl, sigma, var)
    else
      call c_scattered(2_c_int, size(x, kind=c_int), x, y, y, dh, acf, cl, sigma, var)
    end if
  end subroutine

  ! Put into `var` the options that both kinds of mesh have.
  subroutine gather(var, kept, nd, method, hurst, poi, mute, taper, rescale, pad, nc, fc, alpha, &
                    beta, gamma)
    type(scarf_opt), intent(out) :: var
    type(copies), intent(out), target :: kept
    integer, intent(in) :: nd
    integer(f_int), intent(in), optional :: method, rescale, pad
    real(f_real), intent(in), optional :: hurst, poi(:, :), mute, taper, nc(:), fc(:)
    real(f_real), intent(in), optional :: alpha, beta, gamma

    if (present(method)) var%method = method
    if (present(hurst)) var%hurst = hurst
    if (present(mute)) var%mute = mute
    if (present(taper)) var%taper = taper
    if (present(rescale)) var%rescale = rescale
    if (present(pad)) var%pad = pad
    if (present(alpha)) var%alpha = alpha
    if (present(beta)) var%beta = beta
    if (present(gamma)) var%gamma = gamma
    if (present(poi)) then
      if (size(poi) > 0) then
        call require(size(poi, 1) == nd, in_initialize, &
                     "poi must have a column for each point, with as many elements as cl.")
        kept%poi = poi
        var%poi = c_loc(kept%poi)
        var%npoi = size(poi, 2, c_int)
      end if
    end if
    if (present(nc)) then
      call require(size(nc) == nd, in_initialize, "nc must have as many elements as cl.")
      kept%nc = nc
      var%nc = c_loc(kept%nc)
    end if
    if (present(fc)) then
      call require(size(fc) == nd, in_initialize, "fc must have as many elements as cl.")
      kept%fc = fc
      var%fc = c_loc(kept%fc)
    end if
  end subroutine

  subroutine execute_1(seed, field, stats)
    integer(f_int), intent(in) :: seed
    real(f_real), intent(out) :: field(:), stats(:)
    call execute(seed, field, shape(field, c_int64_t), stats)
  end subroutine

  subroutine execute_2(seed, field, stats)
    integer(f_int), intent(in) :: seed
    real(f_real), intent(out) :: field(:, :), stats(:)
    call execute(seed, field, shape(field, c_int64_t), stats)
  end subroutine

  subroutine execute_3(seed, field, stats)
    integer(f_int), intent(in) :: seed
    real(f_real), intent(out) :: field(:, :, :), stats(:)
    call execute(seed, field, shape(field, c_int64_t), stats)
  end subroutine

  subroutine volume_1(n, field, filename, nwriters)
    integer(f_int), intent(in) :: n(:)
    real(f_real), intent(in) :: field(:)
    character(*), intent(in) :: filename
    integer(f_int), intent(in), optional :: nwriters
    call volume(n, field, shape(field, c_int64_t), filename, nwriters)
  end subroutine

  subroutine volume_2(n, field, filename, nwriters)
    integer(f_int), intent(in) :: n(:)
    real(f_real), intent(in) :: field(:, :)
    character(*), intent(in) :: filename
    integer(f_int), intent(in), optional :: nwriters
    call volume(n, field, shape(field, c_int64_t), filename, nwriters)
  end subroutine

  subroutine volume_3(n, field, filename, nwriters)
    integer(f_int), intent(in) :: n(:)
    real(f_real), intent(in) :: field(:, :, :)
    character(*), intent(in) :: filename
    integer(f_int), intent(in), optional :: nwriters
    call volume(n, field, shape(field, c_int64_t), filename, nwriters)
  end subroutine

  subroutine slice_1(n, axis, plane, field, filename)
    integer(f_int), intent(in) :: n(:), plane
    character(*), intent(in) :: axis, filename
    real(f_real), intent(in) :: field(:)
    call slice(n, axis, plane, field, shape(field, c_int64_t), filename)
  end subroutine

  subroutine slice_3(n, axis, plane, field, filename)
    integer(f_int), intent(in) :: n(:), plane
    character(*), intent(in) :: axis, filename
    real(f_real), intent(in) :: field(:, :, :)
    call slice(n, axis, plane, field, shape(field, c_int64_t), filename)
  end subroutine

  subroutine execute(seed, field, sides, stats)
    integer(f_int), intent(in) :: seed
    real(f_real), intent(out) :: field(*), stats(:)
    integer(c_int64_t), intent(in) :: sides(:)
    call c_check_shape(in_execute, size(sides, kind=c_int), sides)
    call require(size(stats) >= 8, in_execute, "stats must have 8 elements.")
    call c_execute(seed, field, stats)
  end subroutine

  subroutine volume(n, field, sides, filename, nwriters)
    integer(f_int), intent(in) :: n(:)
    real(f_real), intent(in) :: field(*)
    integer(c_int64_t), intent(in) :: sides(:)
    character(*), intent(in) :: filename
    integer(f_int), intent(in), optional :: nwriters
    integer(c_int) :: writers
    writers = 1
    if (present(nwriters)) writers = nwriters
    call c_check_shape(in_volume, size(sides, kind=c_int), sides)
    call c_volume(size(n, kind=c_int), n, field, trim(filename) // c_null_char, writers)
  end subroutine

  subroutine slice(n, axis, plane, field, sides, filename)
    integer(f_int), intent(in) :: n(:), plane
    character(*), intent(in) :: axis, filename
    real(f_real), intent(in) :: field(*)
    integer(c_int64_t), intent(in) :: sides(:)
    call c_check_shape(in_slice, size(sides, kind=c_int), sides)
    call require(size(n) == 3, in_slice, "Only a mesh of 3 dimensions has slices.")
    call c_slice(n, axis // c_null_char, plane, field, trim(filename) // c_null_char)
  end subroutine

  ! An addition of dgrf's: the table of the spectrum for acf = 2.
  subroutine scarf_set_spectrum(filename)
    character(*), intent(in) :: filename
    call c_set_spectrum(trim(filename) // c_null_char)
  end subroutine

  subroutine require(holds, during, message)
    logical, intent(in) :: holds
    integer(c_int), intent(in) :: during
    character(*), intent(in) :: message
    if (.not. holds) call c_refuse(during, message // c_null_char)
  end subroutine
end module

module m_scarflib
  use PROCEDURES
end module
