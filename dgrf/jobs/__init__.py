"""Job files, ours and those of SCARF3D and CSimMDMV, and running them here or on a cluster."""
