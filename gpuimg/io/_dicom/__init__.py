"""DICOM files and folders of them, through pydicom. DICOM is never written.

Only the values and their geometry are taken, with a short list of the scanner's settings. No other element
leaves this package, so neither does anything about the patient.
"""

from .reader import read

__all__ = ["read"]
