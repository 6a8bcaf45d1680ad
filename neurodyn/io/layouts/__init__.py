"""Reading a lab's own MAT, NumPy or HDF5 files, as a layout file describes them."""
