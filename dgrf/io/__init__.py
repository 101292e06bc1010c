"""Files in and out: Zarr stores, tables, meshes and exports."""
