"""Many simulated runs: what varies, running them anywhere, and what they show together."""
