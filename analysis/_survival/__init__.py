"""The survival-convolution estimator of Wang et al. (2020)."""
