site_name: Snooze
site_description: An entry harness for the PhysioNet/CinC Challenge 2018
use_directory_urls: false  # so that the built pages also open from a folder
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
hooks: [scripts/command_reference.py, scripts/search_index.py]
nav:
  - Start here: index.md
  - For researchers:
      - compare-methods.md
      - add-a-method.md
      - challenge.md
      - models.md
      - training.md
      - reproduce.md
      - cohorts.md
      - python.md
      - simulator.md
  - Methods:
      - methods/compact.md
      - methods/drcnn.md
      - methods/resnet-lstm.md
      - methods/wavelet-ann.md
      - methods/distance-cnn.md
      - methods/lstm-qda.md
      - methods/deepsleep2.md
  - For sleep labs:
      - add-reras.md
      - recordings.md
      - sensors.md
      - scoring-files.md
      - events.md
  - Reference:
      - commands.md
      - api.md
      - benchmarks.md
      - upgrading.md
      - architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            members_order: source
            docstring_options:
              returns_multiple_items: false  # or each line of the text becomes a value of its own
