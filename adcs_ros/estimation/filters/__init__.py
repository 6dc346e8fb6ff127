"""The estimation methods. Only these, and the bank that runs them, touch a covariance."""
