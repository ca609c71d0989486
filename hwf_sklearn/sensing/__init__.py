"""The measurement matrix as the solvers see it. ``CodedDiffraction`` is the public part."""

from .coded_diffraction import CodedDiffraction

__all__ = ["CodedDiffraction"]
