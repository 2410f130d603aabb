# The articles of PubMed's baseline files or of a search result. Books and deletions are left out.
#
#   reactag run pipelines/pubmed.yaml 'baseline/*.xml.gz' -o articles.parquet
steps:
  - extract: PubmedArticle
    fields:
      pmid: {path: MedlineCitation/PMID, type: int, required: true}
      doi: PubmedData/ArticleIdList/ArticleId[@IdType = 'doi'][1]
      title: MedlineCitation/Article/ArticleTitle
      journal: MedlineCitation/Article/Journal/Title
      # A year, or free text such as "2019 Nov-Dec".
      published: MedlineCitation/Article/Journal/JournalIssue/PubDate/*[self::Year or self::MedlineDate]
      abstract:
        path: MedlineCitation/Article/Abstract/AbstractText
        many: true
        fields: {label: "@Label", text: .}
      authors:
        path: MedlineCitation/Article/AuthorList/Author
        many: true
        fields:
          name: LastName | CollectiveName
          forename: ForeName
          affiliations: {path: AffiliationInfo/Affiliation, many: true}
      mesh: {path: MedlineCitation/MeshHeadingList/MeshHeading/DescriptorName, many: true}

tests:
  - name: markup is flattened, groups are authors, and the identifiers of references are not the article's
    input: |
      <PubmedArticleSet><PubmedArticle>
        <MedlineCitation><PMID>1</PMID>
          <Article>
            <Journal><JournalIssue><PubDate><MedlineDate>2019 Nov-Dec</MedlineDate></PubDate></JournalIssue>
              <Title>Examples</Title></Journal>
            <ArticleTitle>Growth of <i>E. coli</i>.</ArticleTitle>
            <Abstract><AbstractText Label="RESULTS">It used O<sub>2</sub>.</AbstractText></Abstract>
            <AuthorList>
              <Author><LastName>Author</LastName><ForeName>A</ForeName>
                <AffiliationInfo><Affiliation>A lab</Affiliation></AffiliationInfo></Author>
              <Author><CollectiveName>A study group</CollectiveName></Author>
            </AuthorList>
          </Article>
          <MeshHeadingList><MeshHeading><DescriptorName>Oxygen</DescriptorName></MeshHeading></MeshHeadingList>
        </MedlineCitation>
        <PubmedData>
          <ArticleIdList><ArticleId IdType="pubmed">1</ArticleId><ArticleId IdType="doi">10.5555/1</ArticleId></ArticleIdList>
          <ReferenceList><Reference>
            <ArticleIdList><ArticleId IdType="doi">10.5555/2</ArticleId></ArticleIdList>
          </Reference></ReferenceList>
        </PubmedData>
      </PubmedArticle></PubmedArticleSet>
    expect:
      - pmid: 1
        doi: 10.5555/1
        title: Growth of E. coli.
        journal: Examples
        published: 2019 Nov-Dec
        abstract: [{label: RESULTS, text: It used O2.}]
        authors:
          - {name: Author, forename: A, affiliations: [A lab]}
          - {name: A study group, forename: null, affiliations: []}
        mesh: [Oxygen]
