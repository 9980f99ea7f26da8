"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._analyze import analysis_of
from ._denoise import clean, clean_array
from ._recipe import Finding, Recipe
from ._repeated import Repeated

__all__ = ["Finding", "Recipe", "Repeated", "analysis_of", "clean", "clean_array"]
