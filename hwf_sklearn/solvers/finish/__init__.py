"""From the basin to the answer: support, noise and detector."""
