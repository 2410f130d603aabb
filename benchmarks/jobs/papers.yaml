steps:
  - extract: /dblp/*
    fields:
      key: "@key"
      year: {path: year, type: int}
      title: title
      authors: {path: author, many: true}
