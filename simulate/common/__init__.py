"""What the engines share: the clock, the options, steps, exact noise, averages and limits."""

from simulate.common.averages import Mean, Rise, mean_of, skewed_mean, skewness
from simulate.common.clock import Clock
from simulate.common.extrapolation import LEAST_LEVELS, USED_LEVELS, extrapolate, extrapolate_costs
from simulate.common.noise import covariance_root, fewest_columns, noise_root
from simulate.common.options import BIAS_SHARE, SET_UP_SHARE, Options, checked_engine
from simulate.common.steps import in_steps, require_step_count, whole_steps

__all__ = [
    "BIAS_SHARE",
    "LEAST_LEVELS",
    "SET_UP_SHARE",
    "USED_LEVELS",
    "Clock",
    "Mean",
    "Options",
    "Rise",
    "checked_engine",
    "covariance_root",
    "extrapolate",
    "extrapolate_costs",
    "fewest_columns",
    "in_steps",
    "mean_of",
    "noise_root",
    "require_step_count",
    "skewed_mean",
    "skewness",
    "whole_steps",
]
