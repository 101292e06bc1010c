! dgrf from Fortran: open a job, fill parts of its field, close it. dgrf.h has the details.
!
! Each function returns dgrf_ok or an error code, and dgrf_message says what went wrong.
! Nodes and variables count from 1. Realisations count from 0, as they do in Python and in a store.
module dgrf
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: dgrf_open, dgrf_open_text, dgrf_describe, dgrf_variable
  public :: dgrf_fill_box, dgrf_fill_points, dgrf_message, dgrf_close

  integer, parameter, public :: dgrf_ok = 0, dgrf_refused = 1, dgrf_failed = 2, dgrf_no_python = 3

  type, public :: dgrf_job
    private
    type(c_ptr) :: handle = c_null_ptr
  end type

  type, public, bind(c) :: dgrf_info
    integer(c_int64_t) :: size(3), realizations, dimensions, variables
  end type

  ! (job, first, values, [variable], [realization]) fills a box that has the shape of `values`.
  interface dgrf_fill_box
    module procedure box_float_1, box_float_2, box_float_3, box_double_1, box_double_2, box_double_3
  end interface

  ! (job, points, values, [variable], [realization]) fills values(i) at points(:, i).
  interface dgrf_fill_points
    module procedure points_float, points_double
  end interface

  abstract interface
    integer(c_int) function opener(source, job) bind(c)
      import
      character(kind=c_char), intent(in) :: source(*)
      type(c_ptr), intent(out) :: job
    end function

    integer(c_int) function box_filler(job, variable, realization, axes, start, count, values) &
        bind(c)
      import
      type(c_ptr), value :: job, values
      character(kind=c_char), intent(in) :: variable(*)
      integer(c_int64_t), value :: realization
      integer(c_int), value :: axes
      integer(c_int64_t), intent(in) :: start(*), count(*)
    end function

    integer(c_int) function point_filler(job, variable, realization, axes, count, points, values) &
        bind(c)
      import
      type(c_ptr), value :: job, values
      character(kind=c_char), intent(in) :: variable(*)
      integer(c_int64_t), value :: realization, count
      integer(c_int), value :: axes
      real(c_double), intent(in) :: points(*)
    end function
  end interface

  procedure(opener), bind(c, name="dgrf_open") :: c_open
  procedure(opener), bind(c, name="dgrf_open_text") :: c_open_text
  procedure(box_filler), bind(c, name="dgrf_fill_box_float") :: c_box_float
  procedure(box_filler), bind(c, name="dgrf_fill_box_double") :: c_box_double
  procedure(point_filler), bind(c, name="dgrf_fill_points_float") :: c_points_float
  procedure(point_filler), bind(c, name="dgrf_fill_points_double") :: c_points_double

  interface
    integer(c_int) function c_describe(job, info) bind(c, name="dgrf_describe")
      import
      type(c_ptr), value :: job
      type(dgrf_info), intent(out) :: info
    end function

    integer(c_int) function c_variable(job, number, name) bind(c, name="dgrf_variable")
      import
      type(c_ptr), value :: job
      integer(c_int), value :: number
      type(c_ptr), intent(out) :: name
    end function

    integer(c_int) function c_refuse(job, message) bind(c, name="dgrf_refuse")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: message(*)
    end function

    type(c_ptr) function c_message(job) bind(c, name="dgrf_message")
      import
      type(c_ptr), value :: job
    end function

    subroutine c_close(job) bind(c, name="dgrf_close")
      import
      type(c_ptr), value :: job
    end subroutine

    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  ! Any job that `job` held is closed first.
  integer function dgrf_open(path, job)
    character(*), intent(in) :: path
    type(dgrf_job), intent(inout) :: job
    call dgrf_close(job)
    dgrf_open = c_open(trim(path) // c_null_char, job%handle)
  end function

  integer function dgrf_open_text(text, job)
    character(*), intent(in) :: text
    type(dgrf_job), intent(inout) :: job
    call dgrf_close(job)
    dgrf_open_text = c_open_text(trim(text) // c_null_char, job%handle)
  end function

  integer function dgrf_describe(job, info)
    type(dgrf_job), intent(in) :: job
    type(dgrf_info), intent(out) :: info
    dgrf_describe = c_describe(job%handle, info)
  end function

  integer function dgrf_variable(job, number, name)
    type(dgrf_job), intent(in) :: job
    integer, intent(in) :: number
    character(:), allocatable, intent(out) :: name
    type(c_ptr) :: text
    dgrf_variable = c_variable(job%handle, int(number - 1, c_int), text)
    name = from_c(text)
  end function

  function dgrf_message(job) result(message)
    type(dgrf_job), intent(in) :: job
    character(:), allocatable :: message
    message = from_c(c_message(job%handle))
  end function

  subroutine dgrf_close(job)
    type(dgrf_job), intent(inout) :: job
    call c_close(job%handle)
    job%handle = c_null_ptr
  end subroutine

  integer function box_float_1(job, first, values, variable, realization) result(code)
    type(dgrf_job), intent(in) :: job
    integer, intent(in) :: first(:)
    real(c_float), intent(out), contiguous, target :: values(:)
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    code = box(c_box_float, job, first, shape(values), c_loc(values), variable, realization)
  end function

  integer function box_float_2(job, first, values, variable, realization) result(code)
    type(dgrf_job), intent(in) :: job
    integer, intent(in) :: first(:)
    real(c_float), intent(out), contiguous, target :: values(:, :)
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    code = box(c_box_float, job, first, shape(values), c_loc(values), variable, realization)
  end function

  integer function box_float_3(job, first, values, variable, realization) result(code)
    type(dgrf_job), intent(in) :: job
    integer, intent(in) :: first(:)
    real(c_float), intent(out), contiguous, target :: values(:, :, :)
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    code = box(c_box_float, job, first, shape(values), c_loc(values), variable, realization)
  end function

  integer function box_double_1(job, first, values, variable, realization) result(code)
    type(dgrf_job), intent(in) :: job
    integer, intent(in) :: first(:)
    real(c_double), intent(out), contiguous, target :: values(:)
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    code = box(c_box_double, job, first, shape(values), c_loc(values), variable, realization)
  end function

  integer function box_double_2(job, first, values, variable, realization) result(code)
    type(dgrf_job), intent(in) :: job
    integer, intent(in) :: first(:)
    real(c_double), intent(out), contiguous, target :: values(:, :)
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    code = box(c_box_double, job, first, shape(values), c_loc(values), variable, realization)
  end function

  integer function box_double_3(job, first, values, variable, realization) result(code)
    type(dgrf_job), intent(in) :: job
    integer, intent(in) :: first(:)
    real(c_double), intent(out), contiguous, target :: values(:, :, :)
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    code = box(c_box_double, job, first, shape(values), c_loc(values), variable, realization)
  end function

  integer function points_float(job, points, values, variable, realization) result(code)
    type(dgrf_job), intent(in) :: job
    real(c_double), intent(in) :: points(:, :)
    real(c_float), intent(out), contiguous, target :: values(:)
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    code = at(c_points_float, job, points, size(values), c_loc(values), variable, realization)
  end function

  integer function points_double(job, points, values, variable, realization) result(code)
    type(dgrf_job), intent(in) :: job
    real(c_double), intent(in) :: points(:, :)
    real(c_double), intent(out), contiguous, target :: values(:)
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    code = at(c_points_double, job, points, size(values), c_loc(values), variable, realization)
  end function

  integer function box(fill, job, first, sides, values, variable, realization) result(code)
    procedure(box_filler) :: fill
    type(dgrf_job), intent(in) :: job
    integer, intent(in) :: first(:), sides(:)
    type(c_ptr), intent(in) :: values
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    if (size(first) /= size(sides)) then
      code = c_refuse(job%handle, "first needs an index for each axis of values." // c_null_char)
    else
      code = fill(job%handle, name_of(variable), number_of(realization), size(first, kind=c_int), &
                  int(first, c_int64_t) - 1, int(sides, c_int64_t), values)
    end if
  end function

  integer function at(fill, job, points, count, values, variable, realization) result(code)
    procedure(point_filler) :: fill
    type(dgrf_job), intent(in) :: job
    real(c_double), intent(in) :: points(:, :)
    integer, intent(in) :: count
    type(c_ptr), intent(in) :: values
    character(*), intent(in), optional :: variable
    integer, intent(in), optional :: realization
    if (size(points, 2) /= count) then
      code = c_refuse(job%handle, "points needs a column for each of the values." // c_null_char)
    else
      code = fill(job%handle, name_of(variable), number_of(realization), size(points, 1, c_int), &
                  int(count, c_int64_t), points, values)
    end if
  end function

  function name_of(variable) result(name)
    character(*), intent(in), optional :: variable
    character(:), allocatable :: name
    name = c_null_char
    if (present(variable)) name = trim(variable) // c_null_char
  end function

  integer(c_int64_t) function number_of(realization)
    integer, intent(in), optional :: realization
    number_of = 0
    if (present(realization)) number_of = realization
  end function

  function from_c(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(address, letters, [strlen(address)])
    allocate(character(size(letters)) :: text)
    if (size(letters) > 0) text = transfer(letters, text)
  end function
end module
