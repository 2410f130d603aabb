steps:
  - extract: /bib/book
    fields:
      key: "@key"
      year: {path: year, type: int}
      title: title
