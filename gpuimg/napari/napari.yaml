name: gpuimg
display_name: gpuimg
categories: [Image Processing, IO]
contributions:
  commands:
    - id: gpuimg.panel
      title: Measure and remove noise
      python_name: gpuimg.napari._panel:Panel
    - id: gpuimg.reader
      title: Open a microscope's or scanner's file
      python_name: gpuimg.napari._files:reader_for
    - id: gpuimg.writer
      title: Save layers as the channels of one calibrated image
      python_name: gpuimg.napari._files:write_layers
  widgets:
    - command: gpuimg.panel
      display_name: Denoise
  readers:
    - command: gpuimg.reader
      accepts_directories: true
      filename_patterns:
        ["*.czi", "*.nd2", "*.lif", "*.dcm", "*.ima", "*.mrc", "*.mrcs", "*.nii", "*.nii.gz", "*.fits", "*.ome.tif", "*.ome.tiff"]
  writers:
    - command: gpuimg.writer
      display_name: calibrated image
      layer_types: ["image+"]
      filename_extensions: [".ome.tif", ".ome.zarr", ".nii.gz"]
