"""The Kalman filter, for models that are linear and normal in their states or the logarithms of these."""
