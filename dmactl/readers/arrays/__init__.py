"""Named arrays, as NumPy, MATLAB, HDF5 and NetCDF store them."""
