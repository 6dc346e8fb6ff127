"""The filters: one compiled core for live runs and replay. `fusion` is its main loop."""
