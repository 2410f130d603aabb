# Every publication in dblp. Keep dblp.dtd beside the input: it defines the accented letters.
#
#   reactag run pipelines/dblp.yaml dblp.xml.gz -o publications.parquet
steps:
  - extract: /dblp/*[not(self::www)]    # those are people's home pages
    fields:
      key: "@key"
      kind: name()
      modified: {path: "@mdate", type: date}
      # The DTD lets any child repeat, so single values take the first.
      title: title[1]
      authors: {path: author, many: true}
      editors: {path: editor, many: true}
      year: {path: "year[1]", type: int}
      venue: (journal | booktitle | school)[1]
      pages: pages[1]
      links: {path: ee, many: true}

tests:
  - name: entities are read, markup in a title is flattened, and home pages are left out
    input: |
      <!DOCTYPE dblp [<!ENTITY ouml "&#246;">]>
      <dblp>
        <article key="journals/x/A20" mdate="2021-02-03">
          <author>Auth&ouml;r A</author><author>Author B</author>
          <title>Sorting in O(n<sup>2</sup>).</title><year>2020</year><journal>J. Examples</journal>
          <pages>1-9</pages><ee>https://example.org/a</ee></article>
        <www key="homepages/a" mdate="2021-02-03"><author>Author B</author><title>Home Page</title></www>
        <proceedings key="conf/x/2021" mdate="2022-01-01">
          <editor>Editor C</editor><title>Examples 2021</title><booktitle>EX</booktitle></proceedings>
      </dblp>
    expect:
      - {key: journals/x/A20, kind: article, modified: "2021-02-03", title: Sorting in O(n2).,
         authors: [Authör A, Author B], editors: [], year: 2020, venue: J. Examples, pages: 1-9,
         links: ["https://example.org/a"]}
      - {key: conf/x/2021, kind: proceedings, modified: "2022-01-01", title: Examples 2021,
         authors: [], editors: [Editor C], year: null, venue: EX, pages: null, links: []}
