"""The restarts of each stage, and their refinement, under the sparse and the dense prior."""
