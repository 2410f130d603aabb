# The articles of a MediaWiki dump of current revisions. Talk pages and other namespaces are left out.
#
#   reactag run pipelines/wikipedia.yaml enwiki-latest-pages-articles.xml.bz2 -o articles.parquet
steps:
  - extract: /mediawiki/page[ns = 0]
    fields:
      id: {path: id, type: int}
      title: title
      redirect: redirect/@title
      revision: {path: revision/id, type: int}
      timestamp: {path: revision/timestamp, type: datetime}
      contributor: revision/contributor/username | revision/contributor/ip
      text: revision/text

tests:
  - name: articles and redirects are kept, whoever edited them, and talk pages are not
    input: |
      <mediawiki xmlns="http://www.mediawiki.org/xml/export-0.11/">
        <page><title>Heron</title><ns>0</ns><id>1</id>
          <revision><id>10</id><timestamp>2024-05-01T08:00:00Z</timestamp>
            <contributor><username>Example</username><id>7</id></contributor>
            <text>A '''heron''' is a bird.&lt;ref/&gt;</text></revision></page>
        <page><title>Talk:Heron</title><ns>1</ns><id>2</id>
          <revision><id>11</id><text>Is it?</text></revision></page>
        <page><title>Herons</title><ns>0</ns><id>3</id><redirect title="Heron"/>
          <revision><id>12</id><timestamp>2024-05-02T09:30:00Z</timestamp>
            <contributor><ip>192.0.2.1</ip></contributor>
            <text>#REDIRECT [[Heron]]</text></revision></page>
      </mediawiki>
    expect:
      - {id: 1, title: Heron, redirect: null, revision: 10, timestamp: "2024-05-01T08:00:00+00:00",
         contributor: Example, text: "A '''heron''' is a bird.<ref/>"}
      - {id: 3, title: Herons, redirect: Heron, revision: 12, timestamp: "2024-05-02T09:30:00+00:00",
         contributor: 192.0.2.1, text: "#REDIRECT [[Heron]]"}
