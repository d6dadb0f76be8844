"""Reading the data and control files of iSCAM (Martell et al. 2012)."""
