! Both forms of scarf_initialize, with every argument in the manual's order, on sections of arrays.
program options
  use mpi
  use m_scarflib
  use m_scarflib_common, only: f_int, f_real, f_dble, c_real
  implicit none
  integer, parameter :: r = f_real
  integer(f_int), parameter :: n(3) = [14, 12, 10]
  real(r), parameter :: cl(3) = [60, 40, 30], nc(3) = [-10, -20, -30], fc(3) = [500, 400, 300]
  real(r), parameter :: poi(3, 2) = reshape([20, 30, 40, 90, 80, 70], [3, 2])
  real(r), parameter :: nodes(3, 4) = reshape([0, 0, 0, 31, 7, 52, 95, 88, 60, 400, 9, 1], [3, 4])
  real(c_real) :: padded(0:15, 0:13, 0:11), flat(4), stats(8)
  character(40) :: name = "the volume.bin"
  integer :: error

  call MPI_Init(error)
  padded = 7
  call scarf_initialize([1, 1, 1], n, 10._r, 0, cl, 2._r, 1, 0.25_r, 12._r, poi, 11._r, 25._r, &
                        1, 0, nc, fc, 30._r, -10._r, 20._r)
  call scarf_execute(-3, padded(1:14, 1:12, 1:10), stats)
  call scarf_io(n, padded(1:14, 1:12, 1:10), name, nwriters=3)
  call scarf_io(n, "x", 7, padded(1:14, 1:12, 1:10), "x.bin")
  call scarf_io(n=n, axis="y", plane=1, field=padded(1:14, 1:12, 1:10), filename="y.bin")
  call scarf_io(n, "z", 10, padded(1:14, 1:12, 1:10), "z.bin")
  call scarf_finalize()
  if (count(padded > 6.9) /= size(padded) - product(n)) error stop "wrote beyond the section"
  print *, real(stats, f_dble)

  call scarf_set_spectrum("spectrum.txt")
  call scarf_initialize(10._r, 2, cl, 2._r, nodes(1, :), nodes(2, :), nodes(3, :), 1, 0.25_r, &
                        12._r, poi, 11._r, 25._r, 1, 0, nc, fc, 30._r, -10._r, 20._r)
  call scarf_execute(seed=5, field=flat, stats=stats)
  call scarf_finalize()
  print *, flat
  call MPI_Finalize(error)

contains

  ! Never called: that it compiles shows that each keyword has the manual's name.
  subroutine keywords(plane)
    real(r) :: plane(:, :)
    call scarf_initialize(gamma=0._r, beta=0._r, alpha=0._r, fc=fc, nc=nc, pad=0, rescale=0, &
                          taper=0._r, mute=0._r, poi=poi, dh=1._r, hurst=1._r, method=0, &
                          sigma=1._r, cl=cl, acf=0, ds=1._r, fe=n, fs=n)
    call scarf_initialize(gamma=0._r, beta=0._r, alpha=0._r, fc=fc, nc=nc, pad=0, rescale=0, &
                          taper=0._r, mute=0._r, poi=poi, ds=1._r, hurst=1._r, method=0, &
                          z=flat, y=flat, x=flat, sigma=1._r, cl=cl, acf=0, dh=1._r)
    call scarf_initialize(1._r, 1, cl(:2), 1._r, flat, flat, method=1)
    call scarf_execute(1, plane, stats)
    call scarf_io(n=n(:2), field=plane, filename=name)
  end subroutine
end program
