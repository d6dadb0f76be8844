"""What both kinds of model share: parameters, priors, optimisers and the verdict on a fit."""
