"""Estimation with no robot in it: predict, update, robust weights, mixtures and the smoother."""
