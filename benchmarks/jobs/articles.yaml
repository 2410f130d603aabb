steps:
  - extract: /PubmedArticleSet/PubmedArticle
    fields:
      pmid: {path: MedlineCitation/PMID, type: int}
      title: MedlineCitation/Article/ArticleTitle
      journal: MedlineCitation/Article/Journal/Title
      authors: {path: MedlineCitation/Article/AuthorList/Author/LastName, many: true}
