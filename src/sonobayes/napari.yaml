name: napari-sonobayes
display_name: SonoBayes
visibility: public
categories: [Segmentation, Image Processing, Measurement, IO]
contributions:
  commands:
    - id: napari-sonobayes.restore
      title: Segment and deconvolve
      python_name: sonobayes.plugin.widgets.restore:RestoreWidget
    - id: napari-sonobayes.measure
      title: Measure
      python_name: sonobayes.plugin.widgets.measure:MeasureWidget
    - id: napari-sonobayes.save
      title: Save
      python_name: sonobayes.plugin.widgets.save:SaveWidget
    - id: napari-sonobayes.estimate_psf
      title: Estimate PSF
      python_name: sonobayes.plugin.widgets.psf:PsfWidget
    - id: napari-sonobayes.metrics
      title: Metrics
      python_name: sonobayes.plugin.widgets.metrics:MetricsWidget
    - id: napari-sonobayes.geometry
      title: Scan geometry
      python_name: sonobayes.plugin.widgets.geometry:GeometryWidget
    - id: napari-sonobayes.beamform
      title: Beamform channel data
      python_name: sonobayes.plugin.widgets.channels:ChannelWidget
    - id: napari-sonobayes.simulate
      title: Simulate a scan
      python_name: sonobayes.plugin.widgets.simulate:SimulateWidget
    - id: napari-sonobayes.read
      title: Open an ultrasound scan or a SonoBayes result
      python_name: sonobayes.plugin.reader:get_reader
    - id: napari-sonobayes.open
      title: Open with SonoBayes…
      python_name: sonobayes.plugin.opening:open_scans
    - id: napari-sonobayes.open_stack
      title: Open files as a loop with SonoBayes…
      python_name: sonobayes.plugin.opening:open_stack
    - id: napari-sonobayes.open_study
      title: Open a folder as a study with SonoBayes…
      python_name: sonobayes.plugin.opening:open_study
    - id: napari-sonobayes.write
      title: Save a SonoBayes result
      python_name: sonobayes.plugin.writer:write_layers
    - id: napari-sonobayes.anatomy
      title: Open the simulated anatomy
      python_name: sonobayes.plugin.samples:anatomy
    - id: napari-sonobayes.group1
      title: Simulate the paper's group 1
      python_name: sonobayes.plugin.samples:group1
    - id: napari-sonobayes.group2
      title: Simulate the paper's group 2
      python_name: sonobayes.plugin.samples:group2
    - id: napari-sonobayes.group3
      title: Simulate the paper's group 3
      python_name: sonobayes.plugin.samples:group3
  widgets:
    - command: napari-sonobayes.restore
      display_name: Segment and deconvolve
    - command: napari-sonobayes.measure
      display_name: Measure
    - command: napari-sonobayes.save
      display_name: Save
    - command: napari-sonobayes.estimate_psf
      display_name: Estimate PSF
    - command: napari-sonobayes.metrics
      display_name: Metrics
    - command: napari-sonobayes.geometry
      display_name: Scan geometry
    - command: napari-sonobayes.beamform
      display_name: Beamform channel data
    - command: napari-sonobayes.simulate
      display_name: Simulate a scan
  menus:
    napari/file/io_utilities:
      - command: napari-sonobayes.open
      - command: napari-sonobayes.open_stack
      - command: napari-sonobayes.open_study
    napari/layers/segment:
      - command: napari-sonobayes.restore
    napari/layers/filter:
      - command: napari-sonobayes.restore
    napari/layers/measure:
      - command: napari-sonobayes.measure
      - command: napari-sonobayes.estimate_psf
      - command: napari-sonobayes.metrics
    napari/layers/transform:
      - command: napari-sonobayes.geometry
  readers:
    - command: napari-sonobayes.read
      accepts_directories: false
      # Not .tif, .npy or .csv: napari goes by the name alone, and most such files are not scans.
      filename_patterns: [
        "*.mat", "*.npz", "*.h5", "*.hdf5", "*.hdf", "*.uff", "*.mha", "*.mhd",
        "*.nrrd", "*.nhdr", "*.rf", "*.tsv", "*.txt", "*.nc", "*.raw", "*.lzo", "*.tar", "*.zip",
      ]
  writers:
    - command: napari-sonobayes.write
      display_name: SonoBayes result
      layer_types: ["image*", "labels*"]
      filename_extensions: [".nc"]
  sample_data:
    - key: anatomy
      display_name: Anatomy (simulated)
      command: napari-sonobayes.anatomy
    - key: group1
      display_name: One inclusion (simulated group 1)
      command: napari-sonobayes.group1
    - key: group2
      display_name: Two inclusions (simulated group 2)
      command: napari-sonobayes.group2
    - key: group3
      display_name: Tumour under skin (simulated group 3)
      command: napari-sonobayes.group3
