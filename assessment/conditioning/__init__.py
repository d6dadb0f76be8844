"""From a fit or a posterior to the replicates of an operating model."""
