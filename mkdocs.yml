site_name: yearclass
site_description: Stock assessment and management strategy evaluation in one Python package
site_dir: build/site
strict: true

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet
extra_css: [site.css]

plugins: [search]
markdown_extensions:
  - toc: { permalink: true }

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Begin: [own-stock.md, from-r.md]
  - Assess: [model.md, observations.md, catch-at-age.md, doubts.md, when-a-fit-fails.md, diagnostics.md, sampling.md]
  - Advise: [reference-points.md, simulated-points.md, forecast.md, reports.md]
  - Test rules: [mse.md, operating-models.md, tuning.md, scale.md]
  - Look up: [folders.md, files.md, python.md, reference.md, upgrading.md]
  - Judge it: [validation.md, speed.md]
