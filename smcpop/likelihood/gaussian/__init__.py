"""A smooth approximation of any model's likelihood, with its gradient: a Kalman filter that matches moments.

It is exact for a linear and normal model. For others it only proposes, and an unbiased filter weighs.
"""
