! SCARF3D's Fortran interface: each rank fills a slab along x, and all write one file.
!
!   mpif90 scarf.f90 $(pkg-config --cflags --libs scarf3df) -o scarf_fortran
!   mpirun -np 2 ./scarf_fortran
program scarf
  use mpi
  use m_scarflib
  use m_scarflib_common, only: f_int, f_real
  implicit none

  integer(f_int), parameter :: n(3) = [80, 64, 48]
  real(f_real), parameter :: ds = 50, cl(3) = [500, 400, 250], sigma = 0.05_f_real
  integer(f_int) :: fs(3), fe(3)
  integer :: rank, ranks, error
  real(f_real), allocatable :: field(:, :, :)
  real(f_real) :: stats(8)

  call MPI_Init(error)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks, error)

  fs = [rank * n(1) / ranks + 1, 1, 1]
  fe = [(rank + 1) * n(1) / ranks, n(2), n(3)]
  allocate(field(fs(1):fe(1), fs(2):fe(2), fs(3):fe(3)))

  call scarf_initialize(fs, fe, ds, 0, cl, sigma, hurst=0.3_f_real)
  call scarf_execute(42, field, stats)
  call scarf_io(n, field, "field.bin")
  call scarf_finalize()

  if (rank == 0) print "(a, f7.5, a, f8.5)", "standard deviation ", stats(3), ", mean ", stats(4)
  deallocate(field)
  call MPI_Finalize(error)
end program
