"""What may be assumed of a signal. ``_imaging`` has three more priors."""

from typing import NamedTuple


class Prior(NamedTuple):
    """An assumption about the signal, as far as it changes how a fit is ranked and diagnosed."""

    #: As ``prior_`` reports it.
    name: str
    #: Whether a fit chooses its nonzero entries one by one, and pays for naming them.
    selects_entries: bool = False
    #: Whether a fit estimates a region of the frame, within which it is dense.
    selects_region: bool = False
    #: Whether a denoiser shapes a fit. It fills holes, and chooses among signals of one y.
    has_denoiser: bool = False

    @property
    def assumes_nothing(self) -> bool:
        return not (self.selects_entries or self.selects_region or self.has_denoiser)


SPARSE = Prior(name="sparse", selects_entries=True)
DENSE = Prior(name="dense")
