"""The napari plugin: a panel that denoises a layer, and a reader and a writer for instruments' files.

napari finds them through ``napari.yaml``, and nothing else imports them. They use public names only.
"""
