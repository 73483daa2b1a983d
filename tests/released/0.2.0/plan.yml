version: 1
title: A plan in format 1
defaults: {example: tutoring, lambda: 0.2, exact: [job], caliper: {sleep: 1.5}, rows: no, estimand: atc}
reports:
  - {name: tuning, grid: {psi: [4, 6]}, labels: {exam_score: Exam score (points)}}
  - {name: groups, subgroup: job, estimand: att, ratio: 1, caliper: {sleep: 0.5 sd}, notebook: notebooks/report.ipynb}
