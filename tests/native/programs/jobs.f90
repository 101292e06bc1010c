! dgrf's own Fortran module. It prints what jobs.c prints, where it makes the same call.
program jobs
  use dgrf
  implicit none
  type(dgrf_job) :: job
  type(dgrf_info) :: info
  character(:), allocatable :: name
  character(400) :: path
  double precision :: padded(0:8, 5, 4)
  double precision :: points(3, 2) = reshape([1.5, 2., 3., 40., 50.25, 60.], [3, 2])
  real :: values(2), plane(2, 2)

  call get_command_argument(1, path)
  call show("no job", dgrf_describe(job, info))
  call show("open", dgrf_open(path, job))
  call show("axes", dgrf_fill_box(job, [1, 1, 1], plane, "a"))
  call show("columns", dgrf_fill_points(job, points(:, :1), values, "a"))
  call show("variable", dgrf_fill_box(job, [1, 1, 1], padded, "c"))
  call show("empty box", dgrf_fill_box(job, [1, 1, 1], padded(:, :0, :), "a"))

  if (dgrf_describe(job, info) /= dgrf_ok) error stop
  if (dgrf_variable(job, 2, name) /= dgrf_ok) error stop
  print "(a, 6(i0, 1x), a)", "info|", info, name
  if (dgrf_fill_box(job, [4, 3, 2], padded(1:7, :, :), "b  ", realization=2) /= dgrf_ok) error stop
  print "(a, *(g0, 1x))", "box|", padded(1:7, :, :)
  if (dgrf_fill_points(job, points, values, "a", 1) /= dgrf_ok) error stop
  print "(a, *(g0, 1x))", "points|", values
  call dgrf_close(job)
  call dgrf_close(job)

contains

  subroutine show(label, code)
    character(*), intent(in) :: label
    integer, intent(in) :: code
    print "(2a, i0, 1x, a)", label, "|", code, dgrf_message(job)
  end subroutine
end program
