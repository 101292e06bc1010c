// SCARF3D's C++ class on scattered nodes, with the explicit destructor that its manual allows.
#include <mpi.h>

#include <cstdio>

#include "scarf3d.h"

int main(int argc, char **argv)
{
    MPI_Init(&argc, &argv);
    const real x[] = {0, 31.5, -20, 400}, y[] = {0, 7, 55, 300}, cl[] = {60, 40};
    real field[4], stats[8];

    Scarf3D::options.hurst = 0.25;
    Scarf3D::option.ds = 15;
    Scarf3D::Initialize<srm> *second;
    {
        Scarf3D::Initialize<srm> first(2, 4, x, y, nullptr, 10, 1, cl, 2);
        first.~Initialize();
        second = new Scarf3D::Initialize<srm>(2, 4, x, y, nullptr, 10, 0, cl, 2);
    }
    second->execute(5, field, stats);
    for (real value : field) std::printf("%.9g\n", value);
    MPI_Finalize();
    delete second;
}
