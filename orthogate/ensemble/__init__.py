"""Four regressors that read both dots' angles from a map's θ histogram."""

from orthogate.ensemble.inference import BadModels, Ensemble, Opinion, load_ensemble

__all__ = ["BadModels", "Ensemble", "Opinion", "load_ensemble"]
