steps:
  - extract: book
