# `python3 quickstart.py docs` builds the manual into the folder site/.
site_name: m5c
use_directory_urls: false
theme:
  name: readthedocs
  # The highlighter would be fetched from the network.
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
extra_css:
  - tables.css
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Choose covariates: covariates.md
      - Choose a design: designs.md
      - Handle missing data: missing-data.md
      - Allow for follow-up time: follow-up.md
      - Read files: files.md
      - Write reports: reports.md
      - Teach: teaching.md
      - Come from MatchIt: matchit.md
  - Look up:
      - Warnings: warnings.md
      - Reference: reference.md
      - Example data: data.md
      - Upgrading: upgrading.md
  - Background:
      - The method: method.md
      - Results and limits: results.md
      - Past one machine: past-one-machine.md
      - Guide to the code: code-map.md
