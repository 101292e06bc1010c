! The start of a wave solver: each rank fills its own slab of crust.toml, with no file in between.
program solver
  use mpi
  use dgrf
  implicit none

  type(dgrf_job) :: job
  type(dgrf_info) :: info
  real, allocatable :: vp(:, :, :), vs(:, :, :), density(:, :, :)
  integer :: n(3), first(3), last, rank, ranks, error
  real :: slowest, fastest

  call MPI_Init(error)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks, error)

  call check(dgrf_open("crust.toml", job))
  call check(dgrf_describe(job, info))
  n = int(info%size)
  first = [1, 1, rank * n(3) / ranks + 1]
  last = (rank + 1) * n(3) / ranks
  allocate(vp(n(1), n(2), first(3):last))
  allocate(vs, density, mold=vp)
  call check(dgrf_fill_box(job, first, vp, "vp"))
  call check(dgrf_fill_box(job, first, vs, "vs"))
  call check(dgrf_fill_box(job, first, density, "density"))
  call dgrf_close(job)

  ! These two set the solver's highest frequency and its time step.
  call MPI_Allreduce(minval(vs), slowest, 1, MPI_REAL, MPI_MIN, MPI_COMM_WORLD, error)
  call MPI_Allreduce(maxval(vp), fastest, 1, MPI_REAL, MPI_MAX, MPI_COMM_WORLD, error)
  if (rank == 0) print "(a, f7.1, a, f7.1)", "slowest vs", slowest, ", fastest vp", fastest
  call MPI_Finalize(error)

contains

  subroutine check(code)
    integer, intent(in) :: code
    if (code == dgrf_ok) return
    print "(a)", dgrf_message(job)
    call MPI_Abort(MPI_COMM_WORLD, 1, error)
  end subroutine
end program
