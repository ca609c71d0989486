"""Refinement, which leads an estimate to the minimum of its basin."""
