# A bibliography to a list of books, on standard output.
steps:
  - read: samples/bib.xml
  - rules: books.rules
  - write: "-"

tests:
  - name: books are numbered and reordered, and articles are left out
    input: >-
      <bib>
      <article key="a"><year>1968</year><title>Semantics</title><author>Knuth</author></article>
      <book key="b"><year>1986</year><title>Compilers</title><author>Aho</author><author>Sethi</author></book>
      </bib>
    expect: >-
      <books><book key="b"><id>0</id><title>Compilers</title><year>1986</year><author>Aho</author><author>Sethi</author></book></books>
