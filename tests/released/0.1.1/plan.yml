version: 1
title: A plan in format 1
defaults: {example: tutoring, lambda: 0.2, exact: [job], caliper: {sleep: 1.5}, rows: no}
reports:
  - {name: tuning, grid: {psi: [4, 6]}, by: [job], seed: 1}
  - {name: groups, subgroup: job, method: refined, notebook: notebooks/report.ipynb, template: templates/report.html.j2}
