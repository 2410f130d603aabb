# The items of an RSS feed or the entries of an Atom feed, with their dates as times in UTC.
#
#   reactag run pipelines/feed.yaml https://example.org/feed.xml -o items.csv
namespaces:
  dc: http://purl.org/dc/elements/1.1/

steps:
  - extract: channel/item | /*/item | /feed/entry
    fields:
      id: {path: guid | id, trim: true}
      title: {path: title, trim: true}
      link: {path: "(link[not(@href)] | link[not(@rel) or @rel = 'alternate']/@href)[1]", trim: true}
      published:
        path: (pubDate | published | dc:date)[1]
        type: datetime
        # Add your feed's own format here. The last is that of some forum software, and has no zone.
        format: [rfc822, iso8601, "%Y/%m/%d %H:%M:%S"]
      updated: {path: updated, type: datetime}
      authors: {path: "author[not(*)] | author/name | dc:creator", many: true, trim: true}
      categories: {path: "category[not(@term)] | category/@term", many: true, trim: true}
      summary: description | summary

tests:
  - name: an RSS date is moved from its zone to UTC
    input: |
      <rss version="2.0"><channel>
        <title>Tides</title>
        <item>
          <title>High water</title><link>https://example.org/1</link><guid>1</guid>
          <pubDate>Tue, 01 Jul 2025 09:00:00 EDT</pubDate><category>sea</category>
        </item>
      </channel></rss>
    expect:
      - {id: "1", title: High water, link: "https://example.org/1", published: "2025-07-01T13:00:00+00:00",
         updated: null, authors: [], categories: [sea], summary: null}
  - name: an Atom entry fills the same columns
    input: |
      <feed xmlns="http://www.w3.org/2005/Atom">
        <entry>
          <id>urn:example:2</id><title>Low water</title>
          <link rel="edit" href="https://example.org/2/edit"/><link href="https://example.org/2"/>
          <published>2025-07-01T09:00:00+02:00</published><updated>2025-07-02T00:00:00Z</updated>
          <author><name>Harbour office</name></author><category term="sea"/><summary>At nine.</summary>
        </entry>
      </feed>
    expect:
      - {id: "urn:example:2", title: Low water, link: "https://example.org/2",
         published: "2025-07-01T07:00:00+00:00", updated: "2025-07-02T00:00:00+00:00",
         authors: [Harbour office], categories: [sea], summary: At nine.}
