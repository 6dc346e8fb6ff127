"""The estimation methods. Only these, Ma's layouts and the bank touch a covariance."""
