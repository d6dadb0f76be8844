from . import control_file as control_file
from . import data_file as data_file
from . import file_pair as file_pair
from . import stream as stream
