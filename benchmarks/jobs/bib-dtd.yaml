steps:
  - validate: bib.dtd
