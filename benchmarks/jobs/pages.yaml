steps:
  - extract: /mediawiki/page
    fields:
      id: {path: id, type: int}
      title: title
      text: revision/text
