"""Judge an estimate: its error, and whether it is converged. Nothing here changes one."""
