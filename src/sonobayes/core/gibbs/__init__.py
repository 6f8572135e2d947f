"""One file for each Gibbs step and each TRF kernel."""
