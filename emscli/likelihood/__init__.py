"""Fits by likelihood: mixed models, covariance structures and generalized linear models."""
