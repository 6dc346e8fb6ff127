"""Process and measurement models: pure functions of a state, with no policy in them."""
