"""The microscope makers' own formats, which are read and never written."""
