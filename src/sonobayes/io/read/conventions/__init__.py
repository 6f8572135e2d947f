"""What toolboxes and scanners mean by the variables that they save in general formats, such as MATLAB's and HDF5."""
