"""The input files of SCARF3D and CSimMDMV, as jobs."""
