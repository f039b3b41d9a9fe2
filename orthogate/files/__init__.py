"""Maps in the files that labs have."""

from orthogate.files.loading import SUFFIXES, Map, load
from orthogate.files.quantities import BadFile

__all__ = ["SUFFIXES", "BadFile", "Map", "load"]
