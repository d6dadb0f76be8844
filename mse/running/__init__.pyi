from . import checkpoints as checkpoints
from . import cluster as cluster
