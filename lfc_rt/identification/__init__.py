"""From an unknown rig to tuned gains: the experiment, the fit and the trial."""
