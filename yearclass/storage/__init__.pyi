from . import diagnostics_files as diagnostics_files
from . import evaluation_file as evaluation_file
from . import fit_dataset as fit_dataset
from . import fit_folder as fit_folder
from . import loading as loading
from . import netcdf as netcdf
from . import outputs as outputs
from . import posterior_file as posterior_file
